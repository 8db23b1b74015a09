import * as z from 'zod';
import type { IdentityHook, PrincipalMapper, RolesMapper } from '../principal.ts';
import { parsePointer } from '../util/json.ts';
import { block, callback, choice, list, oneOrMore, text } from './values.ts';

function compiles(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

const regex = text.refine(compiles, 'must be a regular expression');

const claimPath = z.preprocess(
  (value) => (typeof value === 'string' ? { path: value } : value),
  block({
    path: text
      .refine((path) => !path.startsWith('/') || parsePointer(path), 'must write ~ as ~0 and / in a name as ~1')
      .describe("A claim's name, a dotted path, or a JSON pointer."),
    from: choice('access-token', 'id-token', 'userinfo').default('access-token').describe('Where the claim is.'),
    separator: text.optional().describe('Splits a string into roles. Default: commas and white space.'),
  }),
);

export const identitySchema = block({
  id: oneOrMore(claimPath).optional().describe("Where the principal's id is; the first found wins. Default: sub."),
  name: oneOrMore(claimPath).optional().describe("Where the principal's name is; the first found wins."),
  roles: oneOrMore(claimPath).optional().describe('Where the roles are; all count. Default: the realm roles.'),
  'role-filter': regex.optional().describe('Keeps only the roles that this regular expression finds a match in.'),
  'role-mappings': list(
    block({
      pattern: regex.describe('A regular expression.'),
      replacement: text.describe('The new role. $0 is the whole match, $1 the first group.'),
    }),
  )
    .default([])
    .describe('Renames roles. Every mapping that matches gives a role; a role that none matches stays.'),
  'map-principal': callback<PrincipalMapper>().optional().describe('In code only: gives the id and the name.'),
  'map-roles': callback<RolesMapper>().optional().describe('In code only: gives the roles.'),
  augment: callback<IdentityHook>().optional().describe('In code only: adds to an identity, or refuses it.'),
}).describe('How a token becomes a principal with roles.');

export type IdentitySettings = z.output<typeof identitySchema>;
export type ClaimPath = z.output<typeof claimPath>;
