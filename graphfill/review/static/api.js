// Requests to the server. Their paths are relative, so each carries the token in the page's address.

export const UNREACHABLE =
  "graphfill is no longer running. Every earlier edit is saved. Run the command again to go on.";

/** Rejects with an Error whose message is for the user. */
async function request(path, options) {
  const response = await fetch(path, options).catch(() => null);
  if (response?.ok) return response;
  // Another run on the same port has another token.
  throw new Error(!response || response.status === 403 ? UNREACHABLE : await response.text());
}

export async function get(path) {
  return (await request(path)).json();
}

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export async function bitmap(path) {
  return createImageBitmap(await (await request(path)).blob());
}
