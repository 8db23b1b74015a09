import type { EvaluationContext, Outcome, TimeField } from './model.ts';
import { DENY, failure, PERMIT, unknown } from './outcome.ts';

type Limits = Readonly<Record<string, string>>;

/** The server's wall clock, to the second, in the UTC fields of a Date. */
export function wallClock(now: Date, utcOffsetMinutes: number): Date {
  return new Date(Math.floor(now.getTime() / 1000) * 1000 + utcOffsetMinutes * 60_000);
}

/** As Java's lenient parser does, this ignores what follows the seconds and rolls a 13th month over. */
function parseDate(text: string): number | undefined {
  const full = text.trim().length === 10 ? `${text.trim()} 00:00:00` : text;
  const fields = /^ *(\d{1,5})-(\d{1,5})-(\d{1,5}) +(\d{1,5}):(\d{1,5}):(\d{1,5})(?!\d)/
    .exec(full)
    ?.slice(1)
    .map(Number);
  if (!fields) return undefined;
  const [year = 0, month = 1, day, hour, minute, second] = fields;
  return Date.UTC(year, month - 1, day, hour, minute, second);
}

const FIELDS: readonly (readonly [TimeField, (clock: Date) => number])[] = [
  ['dayMonth', (clock) => clock.getUTCDate()],
  ['month', (clock) => clock.getUTCMonth() + 1],
  ['year', (clock) => clock.getUTCFullYear()],
  ['hour', (clock) => clock.getUTCHours()],
  ['minute', (clock) => clock.getUTCMinutes()],
];

const isInteger = (text: string): boolean => /^[+-]?\d{1,9}$/.test(text);

/** Checks in Keycloak's order, because a bad value is an error only once it is reached. */
function evaluateAt(limits: Limits, clock: Date): Outcome {
  for (const key of ['nbf', 'noa']) {
    if (!limits[key]) continue;
    const limit = parseDate(limits[key]);
    if (limit === undefined) return failure(`${key} is not in the form yyyy-MM-dd HH:mm:ss`);
    if (key === 'nbf' ? clock.getTime() < limit : clock.getTime() > limit) return DENY;
  }
  for (const [field, read] of FIELDS) {
    const start = limits[field];
    if (start === undefined) continue;
    const end = limits[`${field}End`] ?? start;
    if (!isInteger(start)) return failure(`${field} is not a whole number`);
    if (read(clock) < Number(start)) return DENY;
    if (!isInteger(end)) return failure(`${field}End is not a whole number`);
    if (read(clock) > Number(end)) return DENY;
  }
  return PERMIT;
}

/** Every zone from UTC-12 to UTC+14, in minutes. */
const OFFSETS = Array.from({ length: 26 * 4 + 1 }, (_, quarter) => quarter * 15 - 12 * 60);
/** The minutes before and after this one count too, since the server's clock may differ. */
const NEARBY_MINUTES = [-1, 0, 1, 2];
const MINUTE_MS = 60_000;

const latest = new WeakMap<Limits, { readonly minute: number; readonly outcome: Outcome }>();

function evaluateInEveryZone(limits: Limits, now: Date): Outcome {
  const minute = Math.floor(now.getTime() / MINUTE_MS);
  const known = latest.get(limits);
  if (known?.minute === minute) return known.outcome;
  const outcomes = OFFSETS.flatMap((offset) =>
    NEARBY_MINUTES.map((shift) => evaluateAt(limits, new Date((minute + shift + offset) * MINUTE_MS))),
  );
  const [first = DENY] = outcomes;
  const outcome =
    outcomes.find(({ effect }) => effect === 'error') ??
    (outcomes.every((each) => each === first) && !isNear(limits, now)
      ? first
      : unknown("the server's time zone is not known"));
  latest.set(limits, { minute, outcome });
  return outcome;
}

/** Whether some zone is at a date of the policy. The time between two dates can be too short for a sample to meet. */
function isNear({ nbf = '', noa = '' }: Limits, now: Date): boolean {
  const hoursAhead = [nbf, noa].map((text) => ((parseDate(text) ?? Infinity) - now.getTime()) / (60 * MINUTE_MS));
  return hoursAhead.some((hours) => hours > -12.1 && hours < 14.1);
}

export function evaluateTime(
  limits: Limits,
  { now, utcOffsetMinutes }: Pick<EvaluationContext, 'now' | 'utcOffsetMinutes'>,
): Outcome {
  if (utcOffsetMinutes === undefined) return evaluateInEveryZone(limits, now);
  return evaluateAt(limits, wallClock(now, utcOffsetMinutes));
}
