const tour = require('./tour.cjs');

tour(require('keycloak-enforcer'), require('keycloak-enforcer/testing')).then((answers) =>
  console.log(JSON.stringify(answers)),
);
