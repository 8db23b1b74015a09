import { compilePlaceholders } from 'keycloak-enforcer';

/** Pushes the region of the customer that a request is about, from the application's own data. */
export function customerProvider(customers) {
  return {
    name: 'customer',
    create(config) {
      const idOf = compilePlaceholders(config.id);
      return {
        async resolve(request) {
          const customer = customers.get(await idOf(request));
          return { region: customer?.region };
        },
      };
    },
  };
}
