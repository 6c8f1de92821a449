// When the session ends, leads to sign-in and back to this page, with what was typed. sessions.py is the server's half.
"use strict";

(() => {
  const { viewer, signIn } = document.currentScript.dataset;
  const TYPED_KEY = "tropnet-typed";
  const UNKEPT_TYPES = ["hidden", "password", "file", "submit", "button", "fieldset"];
  const here = () => location.pathname + location.search;

  // Signing in again, as in another tab, changes the token that the page's forms were drawn with.
  const csrfToken = () => document.cookie.match(/(?:^|; )csrftoken=([^;]+)/)?.[1];

  /** List the fields of the forms that change something, but for those that may hold a secret. */
  function keptFields() {
    const forms = [...document.querySelectorAll("form[method=post]")];
    const maybeSecret = (field) => field.closest("[autocomplete=off]");
    const isKept = (field) => field.name && !UNKEPT_TYPES.includes(field.type) && !maybeSecret(field);
    return forms.flatMap((form) => [...form.elements].filter(isKept));
  }

  function keepTyped() {
    const fields = keptFields().map(({ name, value, checked }) => ({ name, value, checked }));
    sessionStorage.setItem(TYPED_KEY, JSON.stringify({ path: location.pathname, fields }));
  }

  /** What was typed is put back only if the sign-in page came between. Any other page forgets it. */
  function restoreTyped() {
    const typed = JSON.parse(sessionStorage.getItem(TYPED_KEY));
    if (location.pathname === signIn) {
      sessionStorage.setItem(TYPED_KEY, JSON.stringify({ ...typed, wasInterrupted: true }));
      return;
    }

    sessionStorage.removeItem(TYPED_KEY);
    const fields = keptFields();
    const names = (list) => String(list.map((field) => field.name));
    if (!typed?.wasInterrupted || typed.path !== location.pathname || names(typed.fields) !== names(fields)) {
      return;
    }
    fields.forEach((field, index) => {
      const { value, checked } = typed.fields[index];
      Object.assign(field, ["checkbox", "radio"].includes(field.type) ? { checked } : { value });
    });
  }

  function withStorage(work) {
    try {
      work();
    } catch {
      // A browser may refuse its storage. Signing in works without it.
    }
  }

  withStorage(restoreTyped);
  document.addEventListener("submit", ({ target: form }) => {
    if (form.elements.csrfmiddlewaretoken && csrfToken()) {
      form.elements.csrfmiddlewaretoken.value = csrfToken();
    }
    if (location.pathname !== signIn) {
      withStorage(keepTyped);
    }
  }, { capture: true });

  // The API's own page must show the answers that a program would get.
  if (document.querySelector("#swagger-ui")) {
    return;
  }

  const plainFetch = fetch;
  globalThis.fetch = async (address, options = {}) => {
    if (address instanceof Request || new URL(address, location.href).origin !== location.origin) {
      return plainFetch(address, options);
    }

    const headers = new Headers(options.headers);
    headers.set("TropNet-Page", viewer);
    if (csrfToken()) {
      headers.set("X-CSRFToken", csrfToken());
      if (options.body?.has?.("csrfmiddlewaretoken")) {
        options.body.set("csrfmiddlewaretoken", csrfToken());
      }
    }

    const response = await plainFetch(address, { ...options, headers });
    if (response.status !== 401 || viewer === "visitor") {
      return response;
    }

    withStorage(keepTyped);
    location.assign(`${signIn}?${new URLSearchParams({ ended: viewer, next: here() })}`);
    return response;
  };
})();
