import Keycloak, { checkConfig, enforcer } from 'keycloak-enforcer';
import * as forFetch from 'keycloak-enforcer/fetch';
import { startDevServer } from 'keycloak-enforcer/testing';
import required from './entries.cjs';
import imported from './entries.mjs';
import tour from './tour.cjs';

const isSame = (entry) => typeof imported[entry] !== 'undefined' && imported[entry] === required[entry];
if (required['keycloak-enforcer'] !== Keycloak) throw new Error('require and import give two classes');
for (const entry of Object.keys(required)) if (!isSame(entry)) throw new Error(`require and import differ on ${entry}`);

tour({ enforcer, checkConfig }, { startDevServer }, forFetch).then((answers) => console.log(JSON.stringify(answers)));
