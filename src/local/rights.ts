/** The client whose roles give rights in a realm's Admin API. */
export const ADMIN_CLIENT = 'realm-management';

/** What the service account needs for the policies to be read. Neither lets it write, or read a secret. */
export const READ_ONLY_ROLES: readonly string[] = ['view-authorization', 'view-realm'];
