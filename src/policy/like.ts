/** SQL's LIKE, by which Keycloak finds the permissions on a resource's type: the type is the pattern. */
export function isLike(text: string, pattern: string): boolean {
  const characters = [...text];
  // The lengths of the text's prefixes that the pattern so far matches, in rising order.
  let ends = [0];
  for (const part of pattern.match(/\\?./gsu) ?? []) {
    const [shortest] = ends;
    if (shortest === undefined) return false;
    if (part === '%') ends = Array.from({ length: characters.length - shortest + 1 }, (_, more) => shortest + more);
    else {
      const fits = (end: number): boolean =>
        part === '_' ? end < characters.length : characters[end] === [...part].at(-1);
      ends = ends.filter(fits).map((end) => end + 1);
    }
  }
  return ends.includes(characters.length);
}

export const hasWildcards = (pattern: string): boolean => /[_%\\]/.test(pattern);
