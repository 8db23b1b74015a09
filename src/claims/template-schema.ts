// Schema pieces that compile their placeholders, so that a bad one is reported at start with its key.
import * as z from 'zod';
import { ConfigError } from '../errors.ts';
import { asList } from '../util/json.ts';
import { readAll, whenKnown } from './at-once.ts';
import { compilePlaceholders, type Template } from './placeholders.ts';

export const RESERVED_CLAIM = /^kc\./;

/** A transform that turns a ConfigError into an issue. */
export function compiling<Input, Output>(compile: (input: Input) => Output) {
  return (input: Input, context: z.RefinementCtx): Output => {
    try {
      return compile(input);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      context.addIssue({ code: 'custom', message: `is not usable: ${error.message}` });
      return z.NEVER;
    }
  };
}

function compileList(texts: readonly string[]): Template {
  const templates = texts.map((text) => compilePlaceholders(text));
  return (request) => {
    const filled = readAll(templates, (template) => template(request));
    return whenKnown(filled, (results) => {
      const values = results.flatMap((result) => result ?? []);
      return values.length ? values : undefined;
    });
  };
}

const scalar = z.union([z.string(), z.number(), z.boolean()]);

/** Text with placeholders, or a list of such texts. */
export const templates = z
  .union([scalar, z.array(scalar)], 'must be a string or a list of strings')
  .transform(
    compiling((value) =>
      Array.isArray(value) ? compileList(asList(value).map(String)) : compilePlaceholders(String(value)),
    ),
  );

export function claimMap<Value extends z.ZodType>(value: Value) {
  return z.record(z.string(), value, 'must be an object, written in { }').superRefine((claims, context) => {
    for (const name of Object.keys(claims).filter((each) => RESERVED_CLAIM.test(each)))
      context.addIssue({
        code: 'custom',
        path: [name],
        message: 'is reserved: Keycloak drops "kc." claims. Rename it',
      });
  });
}
