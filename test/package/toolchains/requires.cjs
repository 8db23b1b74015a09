const tour = require('./tour.cjs');

tour(require('keycloak-enforcer'), require('keycloak-enforcer/testing'), require('keycloak-enforcer/fetch')).then(
  (answers) => console.log(JSON.stringify(answers)),
);
