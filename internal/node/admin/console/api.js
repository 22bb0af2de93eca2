// The token is kept for this tab only, and never in a cookie, so that no other page can have it sent.

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const setToken = (token) => sessionStorage.setItem("token", token);

export async function call(path, query = {}, method = "GET") {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, { method, headers, signal: AbortSignal.timeout(10000) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.detail);
  return body;
}
