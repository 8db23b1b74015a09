export default { name: 'region', create: () => ({ resolve: () => ({ region: 'emea' }) }) };
