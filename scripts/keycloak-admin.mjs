// The Admin API of a development Keycloak whose administrator is admin/admin.

export function adminClient(server) {
  let token;
  let renewAt = 0;

  async function login() {
    const body = new URLSearchParams({
      grant_type: 'password',
      client_id: 'admin-cli',
      username: 'admin',
      password: 'admin',
    });
    const response = await fetch(`${server}/realms/master/protocol/openid-connect/token`, { method: 'POST', body });
    if (!response.ok) throw new Error(`${server} refused the administrator admin/admin: ${response.status}`);
    token = (await response.json()).access_token;
    renewAt = Date.now() + 20_000;
  }

  /** `path` is below /admin/realms. Resolves to the JSON answer, if any; an error carries the `status`. */
  return async function admin(method, path, body) {
    if (Date.now() > renewAt) await login();
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const response = await fetch(`${server}/admin/realms${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok)
      throw Object.assign(new Error(`${method} ${path}: ${response.status} ${text}`), { status: response.status });
    return text ? JSON.parse(text) : undefined;
  };
}

/** Replaces the realm of that name. */
export async function importRealm(admin, realm) {
  await admin('DELETE', `/${realm.realm}`).catch((error) => {
    if (error.status !== 404) throw error;
  });
  await admin('POST', '', realm);
}
