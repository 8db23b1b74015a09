const uuid = require('#dist/compat/uuid');

module.exports = uuid.default ?? uuid;
