module.exports = require('../dist/compat/uuid.js');
