module.exports = require('#dist/index').Keycloak;
