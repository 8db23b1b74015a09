// Rules and resources that seem to guard a path, while something else decides it.
import { compareSpecificity } from '../paths/pattern.ts';
import type { Rule } from '../paths/rule.ts';
import { type Coverage, listedMethods, OTHER_METHODS } from './coverage.ts';
import { type Findings, quote, some } from './findings.ts';
import { contains, overlapOf, sampleOf, showSample } from './samples.ts';

const CODE = 'shadowed-rule';

/** Entries with one pattern are merged, whatever their order. */
function checkTwins({ entries, pattern }: Rule, findings: Findings): void {
  const spoken = entries.flatMap(({ methods }) =>
    methods.length ? methods.map(({ method }) => method) : [OTHER_METHODS],
  );
  const twice = new Set(spoken.filter((method, position) => spoken.indexOf(method) !== position));
  if (twice.size === 0) return;
  const spellings = [...new Set(entries.map(({ path }) => path))];
  const subject = spellings.length > 1 ? `${spellings.join(' and ')} are one pattern, which` : pattern.source;
  findings.add(
    'warning',
    CODE,
    `${subject} is given twice for ${twice.has(OTHER_METHODS) ? 'every method' : some([...twice])}. The first does not win: the strictest mode counts, and the permissions of both are needed.`,
    'Merge the entries into one.',
  );
}

function checkPair(winner: Rule, loser: Rule, { paths }: Coverage, findings: Findings): void {
  const sample = loser.enforced ? overlapOf(winner.pattern, loser.pattern) : undefined;
  if (!sample) return;
  // Where a third rule decides the overlap, or stands between the two, it is that rule's matter.
  const [first, second] = paths.index.matchAll(sample);
  if (first !== winner || second !== loser) return;
  const [won, lost] = [winner.pattern.source, loser.pattern.source];
  if (!contains(loser.pattern, winner.pattern)) {
    const message = `${won} and ${lost} overlap, and ${won} decides paths such as ${showSample(sample)}.`;
    findings.add('warning', CODE, message, 'Add a rule for the paths that both match, or narrow one of the two.');
    return;
  }
  if (!winner.enforced) return;
  const dropped = listedMethods(loser).filter(
    (method) =>
      !listedMethods(winner).includes(method) &&
      loser.forMethod(method).demands.some(({ scopes }) => scopes.length > 0) &&
      !winner.forMethod(method).forbidden &&
      (winner.forMethod(method).mode === 'DISABLED' ||
        winner.forMethod(method).demands.every(({ scopes, match }) => match === 'any' && scopes.length !== 1)),
  );
  if (dropped.length)
    findings.add(
      'warning',
      CODE,
      `${won} takes every method from ${lost}, so the scopes that ${lost} lists for ${some(dropped)} are not needed there.`,
      `List ${some(dropped)} under ${won} too.`,
    );
}

/** Resources on the server that are more specific than a rule of the file, and are not asked all the same. */
function checkHiddenResources(coverage: Coverage, findings: Findings): void {
  const hidden = new Map<Rule, string[]>();
  const namesByShape = new Map<string, string[]>();
  for (const { pattern, resource } of coverage.snapshot?.places ?? [])
    namesByShape.set(pattern.shape, [...(namesByShape.get(pattern.shape) ?? []), resource.name]);
  for (const { pattern, resource } of coverage.snapshot?.places ?? []) {
    const [rule] = coverage.paths.index.matchAll(sampleOf(pattern));
    if (!rule || compareSpecificity(pattern, rule.pattern) <= 0) continue;
    const asked = coverage.rowsOf(pattern, 'server').flatMap(({ shown }) => shown.permissions);
    const sharing = namesByShape.get(pattern.shape);
    if (asked.some((permission) => sharing?.includes(permission.resource ?? ''))) continue;
    hidden.set(rule, [...(hidden.get(rule) ?? []), `${pattern.source} (${quote(resource.name)})`]);
  }
  for (const [rule, places] of hidden)
    findings.add(
      'warning',
      'shadowed-resource',
      `${rule.pattern.source} ${rule.enforced ? 'also decides' : 'also opens'} ${some(places)}, so the permissions of ${places.length > 1 ? 'those resources' : 'that resource'} are never asked.`,
      `Add a rule for ${places.length > 1 ? 'each' : 'it'}${rule.enforced && !coverage.paths.lazy ? ', or set "lazy-load-paths": true' : ''}.`,
    );
}

export function checkShadows(coverage: Coverage, findings: Findings): void {
  const { rules } = coverage.paths;
  const broad = rules.filter(({ pattern }) => pattern.kind !== 'exact');
  for (const rule of rules) {
    checkTwins(rule, findings);
    for (const other of broad) if (other !== rule) checkPair(rule, other, coverage, findings);
  }
  for (const { route, shown } of coverage.rows)
    if (route.isDenyPage && (shown.source === 'server' || route.rule?.enforced))
      findings.add(
        'warning',
        CODE,
        `${shown.path} is the deny page, which is always public, so its rule has no effect.`,
        'Give "on-deny-redirect-to" a page of its own, or remove the rule.',
      );
  checkHiddenResources(coverage, findings);
}
