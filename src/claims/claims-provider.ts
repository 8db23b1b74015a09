import { all, chain } from '../util/steps.ts';
import type { Rendered, Template } from './placeholders.ts';
import type { ProviderFactory } from './provider.ts';
import { claimMap, templates } from './template-schema.ts';

export const claimsSchema = claimMap(templates).describe('Claims from fixed text and placeholders.');

/** The `claims` provider. */
export const claimsProviderFactory: ProviderFactory<Record<string, Template>> = {
  name: 'claims',
  configSchema: claimsSchema,
  create(config) {
    const names = Object.keys(config);
    const compiled = Object.values(config);
    const byName = (values: Rendered[]): Record<string, Rendered> => {
      const claims: Record<string, Rendered> = {};
      for (const [index, name] of names.entries()) claims[name] = values[index];
      return claims;
    };
    return {
      resolve: (request) =>
        chain(
          all(compiled, (template) => template(request)),
          byName,
        ),
    };
  },
};
