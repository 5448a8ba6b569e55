// Requests to the console. The token is kept for this origin alone, and is never a cookie.

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => localStorage.getItem("nosepoint-token"),
  set: (value) => localStorage.setItem("nosepoint-token", value),
};

export const ask = async (...request) => (await fetchFrom(...request)).json();

export async function fetchFrom(path, query = {}, { body, timeout_ms = 4000 } = {}) {
  const headers = {};
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers,
    signal: AbortSignal.timeout(timeout_ms),
  });
  if (!response.ok) throw new Refused(response.status, await response.text());
  return response;
}
