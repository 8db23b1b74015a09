import type { EvaluationContext, Outcome, TimeField } from './model.ts';
import { DENY, failure, PERMIT, unknown } from './outcome.ts';

/** The server's wall clock, to the second, in the UTC fields of a Date. */
export function wallClock(now: Date, utcOffsetMinutes: number): Date {
  return new Date(Math.floor(now.getTime() / 1000) * 1000 + utcOffsetMinutes * 60_000);
}

/** As Java's lenient parser does, this ignores what follows the seconds and rolls a 13th month over. */
function parseDate(text: string): number | undefined {
  const full = text.trim().length === 10 ? `${text.trim()} 00:00:00` : text;
  const fields = /^ *(\d+)-(\d+)-(\d+) +(\d+):(\d+):(\d+)/.exec(full)?.slice(1).map(Number);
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

const isInteger = (text: string): boolean => /^[+-]?\d+$/.test(text);

/** Checks in Keycloak's order, because a bad value is an error only once it is reached. */
export function evaluateTime(limits: Readonly<Record<string, string>>, context: EvaluationContext): Outcome {
  if (context.utcOffsetMinutes === undefined) return unknown("the server's time zone is not known");
  const clock = wallClock(context.now, context.utcOffsetMinutes);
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
