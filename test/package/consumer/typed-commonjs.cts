import Keycloak = require('keycloak-enforcer');
import testing = require('keycloak-enforcer/testing');
import exercise = require('./exercise.cjs');

testing.startDevServer().then((server) => exercise(Keycloak.enforcer({ config: server.config }), server));
