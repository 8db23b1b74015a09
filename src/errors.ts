/** The base of every error this package raises. `code` is stable; a message never holds a token or a secret. */
export class EnforcerError extends Error {
  override name = 'EnforcerError';
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** A fault in the configuration or in an argument given at set-up. */
export class ConfigError extends EnforcerError {
  override name = 'ConfigError';

  constructor(message: string, options?: ErrorOptions) {
    super('invalid-config', message, options);
  }
}

/** A call to Keycloak failed, or was answered with an error. */
export class KeycloakError extends EnforcerError {
  override name = 'KeycloakError';
  /** The HTTP status, if there was an answer. */
  readonly status: number | undefined;
  /** The answer's `error` member, such as `invalid_grant`. */
  readonly error: string | undefined;

  constructor(code: string, message: string, details: ErrorOptions & { status?: number; error?: string } = {}) {
    super(code, message, details.cause === undefined ? undefined : { cause: details.cause });
    this.status = details.status;
    this.error = details.error;
  }
}

/** The request or its token is at fault, and `status` is the answer. Any other error means "could not decide". */
export class Refusal extends EnforcerError {
  override name = 'Refusal';
  readonly status: number;

  constructor(status: number, code: string, message: string, options?: ErrorOptions) {
    super(code, message, options);
    this.status = status;
  }
}

export const closed = (): EnforcerError => new EnforcerError('closed', 'The enforcer has been closed.');
