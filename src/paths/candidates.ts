// Picks from one snapshot everything that could decide a route, and marks what only a lookup can tell.
import type { Resource } from '../client/resource-reader.ts';
import { foldCase, type Pattern, SEPARATOR } from '../config/pattern.ts';
import type { PathRules, Route } from './path-rules.ts';
import {
  argumentsOf,
  compareSpecificity,
  fixesParameterOf,
  isClosed,
  lengthToLastParameter,
  matches,
} from './pattern.ts';
import { type Reading, UNDECODED } from './request-path.ts';
import type { Located } from './resource-index.ts';
import type { ResourceReference } from './rule.ts';
import type { Snapshot } from './snapshot.ts';

/** The path, or the path up to a parameter, as the exact URI that a resource may have. */
export interface Instance {
  readonly reading: Reading;
  readonly shape: string;
  /** Empty if it is known that no resource has it. */
  readonly places: readonly Located[] | 'unknown';
}

export interface Candidates {
  /** The server's best pattern for the path, with every resource that has it. */
  readonly covering: readonly Located[];
  /** Whether that pattern counts against the entry, being more specific. */
  readonly narrower: boolean;
  /** The resources that have the entry's own pattern. */
  readonly samePattern: readonly Located[];
  /** The patterns whose parameters make instances. */
  readonly templates: readonly Pattern[];
  /** The longest first. */
  readonly instances: readonly Instance[];
  /** The best pattern that loses to the deciding one, and yet fixes one of its parameters. */
  readonly crossing: readonly Located[];
  /** Users' patterns that are not rules, but more specific than those that are. */
  readonly ofUsers: readonly Located[];
  /** What URIs that are not patterns may mean for this path. */
  readonly guesses: readonly Located[];
  readonly named: ReadonlyMap<ResourceReference, Resource | 'absent' | 'unknown'>;
}

/** For what the snapshot is the last word, so that what it lacks is absent. */
export interface Trust {
  readonly instances: boolean;
  readonly names: boolean;
}

const NONE: readonly never[] = [];

const findsByPath = ({ method }: Route): boolean => method.references.length === 0;
const isTemplate = ({ rule }: Route): boolean => lengthToLastParameter(rule?.pattern) > 0;

/** Whether the server's URIs have a say, rather than the entry's names alone. */
export function goesByUris(route: Route, rules: PathRules): boolean {
  return rules.includesServer || findsByPath(route) || isTemplate(route);
}

/** Whether it is known that nothing sets this path apart from the others under the server's best pattern. */
export function goesByPatternAlone({ instances, crossing, ofUsers, guesses }: Candidates): boolean {
  return (
    crossing.length + ofUsers.length + guesses.length === 0 &&
    instances.every(({ places }) => places !== 'unknown' && places.length === 0)
  );
}

const lengthsToParameters = ({ segments }: Pattern): number[] =>
  segments.flatMap(({ names }, at) => (names?.length ? at + 1 : []));

/** A handler gets its parameters decoded, however they were spelt. */
function upTo(length: number, full: Reading, templates: readonly Pattern[]): Reading {
  if (length === full.keys.length && full.keys === full.values) return full;
  const values = full.values.slice(0, length);
  const keys = values.map((value, at) =>
    templates.some(({ segments }) => segments[at]?.names?.length) ? foldCase(value) : (full.keys[at] ?? ''),
  );
  const { id, asciiCaseOnly, hasFinalSlash } = full;
  const minded = length === full.keys.length ? full.minded : full.minded?.slice(0, length);
  return { id, values, keys, asciiCaseOnly, hasFinalSlash, minded };
}

/** Whether an exact URI gives the templates' parameters the very values that the request does. */
export function hasSameCase({ pattern }: Located, reading: Reading, templates: readonly Pattern[]): boolean {
  const agrees = ({ segments }: Pattern): boolean =>
    pattern.segments.every((own, at) => {
      const segment = segments[at];
      if (!segment?.names || own.names || own.text === reading.values[at]) return true;
      const [ours, theirs] = [own.text, reading.values[at] ?? ''].map((text) => argumentsOf(segment, text));
      return ours?.join(SEPARATOR) === theirs?.join(SEPARATOR);
    });
  return matches(pattern, reading) && templates.every(agrees);
}

/** A listed resource for the whole path makes the shorter ones needless. */
function instancesOf(full: Reading, templates: readonly Pattern[], snapshot: Snapshot, sure: boolean): Instance[] {
  const lengths = [full.keys.length];
  for (const length of templates.flatMap(lengthsToParameters)) if (!lengths.includes(length)) lengths.push(length);
  if (lengths.length > 2) lengths.sort((a, b) => b - a);
  const instances: Instance[] = [];
  for (const length of lengths) {
    const reading = upTo(length, full, templates);
    const shape = reading.keys.join(SEPARATOR);
    if (reading.keys.includes('') || shape.includes(UNDECODED)) continue;
    const places = snapshot.exactly(shape);
    const isListed = places.some((place) => hasSameCase(place, reading, templates));
    instances.push({ reading, shape, places: sure || isListed ? places : 'unknown' });
    if (isListed && length === full.keys.length) break;
  }
  return instances;
}

/** A URI that is not a pattern may be meant for the path, for one of its instances, or as their template. */
function guessesFor(
  full: Reading,
  all: readonly Located[],
  instances: readonly Instance[],
  snapshot: Snapshot,
): Located[] {
  const guesses = all.filter(({ guessed }) => guessed);
  for (const { reading } of instances)
    if (reading.keys.length < full.keys.length)
      guesses.push(...snapshot.matching(reading).filter(({ pattern, guessed }) => guessed && isClosed(pattern)));
  if (guesses.length === 0) return guesses;
  const templates = guesses.map(({ pattern }) => pattern);
  const lengths = templates.flatMap(lengthsToParameters);
  const shapes = [...new Set(lengths)].map((length) => upTo(length, full, templates).keys.join(SEPARATOR));
  return [...guesses, ...shapes.flatMap((shape) => snapshot.exactly(shape))];
}

type ByUri = Omit<Candidates, 'named'>;

const BY_NAME_ALONE: ByUri = {
  covering: NONE,
  narrower: false,
  samePattern: NONE,
  templates: NONE,
  instances: NONE,
  crossing: NONE,
  ofUsers: NONE,
  guesses: NONE,
};

function gatherByUri(route: Route, reading: Reading, snapshot: Snapshot, rules: PathRules, trust: Trust): ByUri {
  const entry = route.rule?.pattern;
  const all = snapshot.matching(reading);
  const isRule = ({ guessed, resource }: Located): boolean => !guessed && (rules.eager || snapshot.isOwn(resource));
  const withShape = (shape?: string): Located[] =>
    all.filter((place) => place.pattern.shape === shape && isRule(place));
  const beats = (pattern: Pattern, other?: Pattern): boolean => !other || compareSpecificity(pattern, other) > 0;

  const best = all.find(isRule)?.pattern;
  const samePattern = entry && findsByPath(route) ? withShape(entry.shape) : NONE;
  const leftToServer = findsByPath(route) && samePattern.length === 0 && !route.method.opensTo;
  const yields = rules.includesServer ? entry?.kind !== 'exact' : isTemplate(route);
  const narrower = yields && best !== undefined && beats(best, entry);
  const templates = [entry, narrower || leftToServer ? best : undefined].filter((pattern) => pattern !== undefined);
  const instances = yields || leftToServer ? instancesOf(reading, templates, snapshot, trust.instances) : NONE;
  const guesses = guessesFor(reading, all, instances, snapshot);
  const deciding = narrower || !entry ? best : yields ? entry : undefined;
  const crosses = ({ pattern }: Located): boolean => deciding !== undefined && fixesParameterOf(deciding, pattern);
  // Beside a guess it is not known which pattern decides, so each that could cross it counts.
  const crossing = guesses.length
    ? all.filter(
        (place) =>
          isRule(place) && (crosses(place) || guesses.some(({ pattern }) => fixesParameterOf(pattern, place.pattern))),
      )
    : withShape(all.find((place) => isRule(place) && crosses(place))?.pattern.shape);
  const ofUsers = all.filter(
    (place) =>
      yields &&
      !place.guessed &&
      !isRule(place) &&
      (crosses(place) || (beats(place.pattern, entry) && beats(place.pattern, best))),
  );
  return { covering: withShape(best?.shape), narrower, samePattern, templates, instances, crossing, ofUsers, guesses };
}

/** Whether a change that has not been read could cover the path, or an instance above it. */
function isInDoubt(reading: Reading, { instances }: ByUri, { unread }: Snapshot): boolean {
  if (typeof unread !== 'object') return unread === 'anything';
  return [reading, ...instances.map((instance) => instance.reading)].some(
    (each) => unread.matching(each).length > 0 || unread.exactly(each.keys.join(SEPARATOR)).length > 0,
  );
}

/** `unknown` until the snapshot's unread changes have been read. */
export function gather(route: Route, snapshot: Snapshot, rules: PathRules, trust: Trust): Candidates | 'unknown' {
  const { reading, method } = route;
  let byUri = BY_NAME_ALONE;
  if (reading && goesByUris(route, rules)) {
    byUri = gatherByUri(route, reading, snapshot, rules, trust);
    if (isInDoubt(reading, byUri, snapshot)) return 'unknown';
  }
  const named = new Map<ResourceReference, Resource | 'absent' | 'unknown'>();
  // An open entry never asks for its own resource.
  for (const reference of method.opensTo ? NONE : method.references) {
    if (snapshot.doubts('id' in reference ? reference.id : reference.name)) return 'unknown';
    const resource = 'id' in reference ? snapshot.byId(reference.id) : snapshot.ownByName(reference.name);
    named.set(reference, resource ?? (trust.names ? 'absent' : 'unknown'));
  }
  const { covering, narrower, samePattern, templates, instances, crossing, ofUsers, guesses } = byUri;
  return { covering, narrower, samePattern, templates, instances, crossing, ofUsers, guesses, named };
}
