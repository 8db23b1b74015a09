// A throw-away certificate authority, for tests of HTTPS and mutual TLS.
import { execFileSync, spawnSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const hasOpenssl = () => spawnSync('openssl', ['version'], { stdio: 'ignore' }).status === 0;

/**
 * Returns a new folder with NAME.pem and NAME.key for `ca`, and signed by it: `server` (127.0.0.1), `client`
 * (CN=client) and `stranger` (CN=stranger).
 */
export function createCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-tls-'));
  const openssl = (command, input) =>
    execFileSync('openssl', command.split(' '), { cwd: folder, input, stdio: 'pipe' });
  const write = (name, text) => writeFileSync(join(folder, name), text);
  // A configuration of its own, since the system's differs between OpenSSL and LibreSSL.
  write(
    'openssl.cnf',
    `[req]\ndistinguished_name=names\n[names]
[authority]\nbasicConstraints=critical,CA:TRUE\nkeyUsage=keyCertSign
[leaf]\nsubjectAltName=IP:127.0.0.1\n`,
  );
  const request = (name) => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    write(`${name}.key`, privateKey.export({ type: 'pkcs8', format: 'pem' }));
    return `req -new -config openssl.cnf -sha256 -key ${name}.key -subj /CN=${name}`;
  };
  openssl(`${request('ca')} -x509 -days 2 -extensions authority -out ca.pem`);
  for (const [index, name] of ['server', 'client', 'stranger'].entries()) {
    const signing = `x509 -req -sha256 -days 2 -CA ca.pem -CAkey ca.key -set_serial ${index + 1}`;
    openssl(`${signing} -extfile openssl.cnf -extensions leaf -out ${name}.pem`, openssl(request(name)));
  }
  return folder;
}
