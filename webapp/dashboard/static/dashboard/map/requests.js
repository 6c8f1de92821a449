// Asking the API, and keeping the page's state in its address, so that any view can be shared.

/** The parsed answer. A refusal is thrown as an Error with the API's message and remedy. */
export async function getJson(route, parameters = {}) {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(parameters)) {
    for (const one of [value].flat().filter((own) => own !== null && own !== undefined && own !== "")) {
      query.append(key, one);
    }
  }

  const address = `${route}?${query}`;
  const response = await fetch(address).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) {
    return Object.assign(answer, { address });
  }
  throw new Error(answer?.error ? `${answer.error.message} ${answer.error.remedy}` : "The server does not answer.");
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
