import { EnforcerError } from '../../errors.ts';

/** For what Keycloak tells only the holder of a token's key. It is no denial: nobody has decided. */
export const undecidable = (why: string): EnforcerError =>
  new EnforcerError('dpop-undecidable', `Keycloak cannot be asked about a bound token, and ${why}.`);
