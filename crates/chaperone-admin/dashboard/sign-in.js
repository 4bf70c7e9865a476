import { Failure, signInWithToken } from "./api.js";
import { fill, h } from "./dom.js";
import { message } from "./format.js";
import { code, field } from "./parts.js";

/**
 * @param {string} why Empty on a first visit.
 * @param {() => void} signedIn
 */
export function signInPage(why, signedIn) {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const problem = h("p", { class: "problem", role: "alert" }, why);
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    try {
      await signInWithToken(input.value.trim());
      signedIn();
    } catch (error) {
      const isWrong = error instanceof Failure && error.status === 401;
      fill(problem, isWrong ? "That token is not valid." : message(error));
    }
  };
  fill(document.body, h("main", "sign-in", h("form", { class: "card stack", onsubmit },
    h("img", { src: "dashboard/icon.svg", alt: "", width: 40, height: 40 }),
    h("h1", {}, "Sign in to Chaperone"),
    h("p", "muted", "Run ", code("chaperone dashboard"), " for a link that signs you in, or ",
      "paste your token. The browser does not keep it."),
    field("Operator or admin token", input),
    problem,
    h("button", "primary", "Sign in"))));
  input.focus();
}
