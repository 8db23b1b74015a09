module.exports = { name: 'risk', create: () => ({ resolve: () => ({ risk: 'low' }) }) };
