// Asking the API, and keeping the page's state in its address, so that any view can be shared.

const LONGEST_PATIENCE_S = 120;

/** Fetch an address, and ask again for as long as a busy site says when. Null if the server does not answer. */
export async function fetchPatiently(address) {
  let waitedS = 0;
  while (true) {
    const response = await fetch(address).catch(() => null);
    const pauseS = response?.status === 429 ? Number(response.headers.get("Retry-After")) : 0;
    waitedS += pauseS;
    if (!pauseS || waitedS > LONGEST_PATIENCE_S) {
      return response;
    }
    await pause(1000 * pauseS);
  }
}

/** The API's response. A refusal is thrown as an Error with the API's message and remedy. */
export async function getResponse(route, parameters = {}) {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(parameters)) {
    for (const one of [value].flat().filter((own) => own !== null && own !== undefined && own !== "")) {
      query.append(key, one);
    }
  }

  const address = `${route}?${query}`;
  const response = await fetchPatiently(address);
  if (response?.ok) {
    return Object.assign(response, { address });
  }
  const answer = await response?.json().catch(() => null);
  throw new Error(answer?.error ? `${answer.error.message} ${answer.error.remedy}` : "The server does not answer.");
}

/** The parsed answer, with its address. */
export async function getJson(route, parameters = {}) {
  const response = await getResponse(route, parameters);
  return Object.assign(await response.json().catch(brokenOff), { address: response.address });
}

/** Throws the error for an answer that could not be read to its end. */
export function brokenOff() {
  throw new Error("The server does not answer.");
}

const ANSWERS_KEPT = 8;

/** Asks the API, and keeps the latest few answers, so that one that was asked for ahead is there at once. */
export class Answers {
  kept = new Map();

  get(route, parameters) {
    const key = JSON.stringify([route, parameters]);
    if (!this.kept.has(key)) {
      const answer = getJson(route, parameters);
      answer.catch(() => this.kept.delete(key));
      this.kept = new Map([...this.kept, [key, answer]].slice(-ANSWERS_KEPT));
    }
    return this.kept.get(key);
  }
}

/** The settings that a map's element carries. Users' names come with their markup escaped, and are made plain text. */
export function setupIn(root) {
  const unescaped = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
  const text = root.querySelector("script").textContent;
  return JSON.parse(text, (_key, value) => (typeof value === "string" ? unescaped(value) : value));
}

/** Wraps work so that it runs once at a time. Calls that come meanwhile are caught up with by one more run. */
export function oneAtATime(work) {
  let running = null;
  let isWanted = false;

  async function catchUp() {
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  }

  return () => {
    isWanted = true;
    running ??= catchUp();
    return running;
  };
}

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

export class Address extends URLSearchParams {
  constructor() {
    super(location.search);
  }

  /** A list sets a key several times, and "" or null takes it away. */
  change(changes) {
    for (const [key, value] of Object.entries(changes)) {
      this.delete(key);
      for (const one of [value].flat().filter((own) => own !== "" && own !== null)) {
        this.append(key, one);
      }
    }
    try {
      history.replaceState(null, "", `${location.pathname}${this.size ? "?" : ""}${this}`);
    } catch {
      // Safari refuses more than a few changes a second. The next one brings the address up to date.
    }
  }
}
