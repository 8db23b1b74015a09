/** RFC 3986, section 6.2.2: an escape is the same in either letter case, and none is needed for these characters. */
function withPlainEscapes(url: string): string {
  return url.replace(/%[\da-f]{2}/gi, (written) => {
    const character = String.fromCharCode(Number.parseInt(written.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : written.toUpperCase();
  });
}

/**
 * Whether a proof's `htu` names `target`: a normalised origin, and the path as it was sent. That path keeps its dot
 * segments, since a router may not resolve them, and `/admin/../public` would then pass with a proof for `/public`.
 */
export function namesTarget(htu: string, target: string): boolean {
  if (htu === target) return true;
  if (!URL.canParse(htu)) return false;
  const { protocol, username, password, host, pathname } = new URL(htu);
  // A WebSocket's handshake is an HTTP request.
  const named = `${protocol.replace(/^ws/, 'http')}//${host}${pathname}`;
  return username + password === '' && withPlainEscapes(named) === withPlainEscapes(target);
}
