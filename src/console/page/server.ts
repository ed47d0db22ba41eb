import type { ApiFailure } from "../api.ts";

/** Kept for this tab alone, and never sent by the browser unasked as a cookie would be. */
const TOKEN_KEY = "trpc-bridge.token";

export class ServerError extends Error {
  /** 0 if there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }

  static from(thrown: unknown): ServerError {
    return thrown instanceof ServerError ? thrown : new ServerError(0, "The gateway does not answer.");
  }
}

export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** A POST if there is a body. Rejects unless the status is 200. */
export async function send(path: string, body?: object, signal?: AbortSignal): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) },
    body: JSON.stringify(body),
    signal,
  });
  if (response.ok) return response;
  const failure: Partial<ApiFailure> = await response.json().catch(() => ({}));
  throw new ServerError(response.status, failure.message ?? `The admin port answers with ${response.status}.`);
}

export async function ask<Answer>(path: string, body?: object, signal?: AbortSignal): Promise<Answer> {
  return (await send(path, body, signal)).json();
}
