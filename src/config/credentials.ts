import * as z from 'zod';
import { callback, text } from './values.ts';

export const credentialsSchema = z
  .object(
    {
      secret: z
        .union([text, callback<() => string | Promise<string>>()], 'must be a string, or a function that gives one')
        .optional()
        .describe("The client's secret. Keep it out of the file with ${env.NAME}."),
    },
    'must be an object, such as { "secret": "…" }',
  )
  .describe('How the client proves who it is to Keycloak.');

export type Credentials = z.output<typeof credentialsSchema>;

export function hasCredentials(credentials: Credentials): boolean {
  return credentials.secret !== undefined;
}
