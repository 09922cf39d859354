/** Names an outbound call in a message. Messages go to logs, so the URL's credentials and query stay out. */
export function describeCall({ method, url }: { method: string; url: string }): string {
  const { origin, pathname } = new URL(url);
  return `${method} ${origin}${pathname}`;
}
