const Keycloak = require('keycloak-enforcer');
const { startDevServer } = require('keycloak-enforcer/testing');
const exercise = require('./exercise.cjs');

startDevServer().then((server) => exercise(new Keycloak({}, server.config).enforcer('Orders:view'), server));
