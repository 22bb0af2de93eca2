// The client of the API. The token is kept for this tab only, and never in a cookie, so that no other page can have
// it sent.

const timeoutMilliseconds = 10000;

// APIError is a response that is not a success. Any other error means that the process does not answer.
export class APIError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export function setToken(token) {
  sessionStorage.setItem("token", token);
}

export async function call(path, query = {}, method = "GET") {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(timeoutMilliseconds),
  });

  const body = await response.json();
  if (!response.ok) throw new APIError(response.status, body.detail);
  return body;
}
