import type { X509Certificate } from 'node:crypto';

/** What a request tells of who sent it. `RequestFacts` explains the members. */
export interface SenderFacts {
  readonly carrier: object;
  readonly method: string;
  readonly origin: string | undefined;
  readonly sentPath: string;
  readonly peerAddress: string | undefined;
  readonly isFromTrustedProxy: boolean;
  readonly clientCertificate: X509Certificate | undefined;
  headerValues(name: string): readonly string[];
}

/** The request that brought a token. */
export interface Sender {
  /** Whether the token came with the scheme `DPoP`. */
  readonly isDpop: boolean;
  /** Read only for a bound token. */
  readonly facts: SenderFacts;
}
