// The token is kept for this tab alone. A cookie would also go to every other port of the host.
const KEY = "heddle-token";

export const hasToken = () => sessionStorage.getItem(KEY) !== null;
export const setToken = (token) => sessionStorage.setItem(KEY, token.trim());
export const forgetToken = () => sessionStorage.removeItem(KEY);

/** Takes the token from the link that the server logged, and out of the address bar. */
export function takeTokenFromUrl() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  setToken(token);
  history.replaceState(null, "", location.pathname);
}

/** A failure's `status` is there if the server answered. */
export async function call(method, path, body, patienceMs = 5000) {
  const response = await fetch(`api/${path}`, {
    method,
    headers: { Authorization: `Bearer ${sessionStorage.getItem(KEY)?.replace(/[^!-~]/g, "\u00bf")}` },
    body: body && JSON.stringify(body),
    signal: method === "GET" ? AbortSignal.timeout(patienceMs) : undefined,
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}
