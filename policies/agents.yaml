# Who may do what. No key ships here: set the variable, or run `chaperone key issue <agent>`.
roles:
  support:
    allow:
      - consumer.ticket*
      - operation: consumer.refund
        guards: {amount: {max: 500}}  # on top of the operation's own
  finance:
    allow: [vendor.invoice, vendor.payment, consumer.refund]

agents:
  support-bot:
    owner: support-lead@example.com   # the person who answers for it
    keys: ["${SUPPORT_BOT_KEY:-}"]
    roles: [support]
    rate: 100/1m
    burst: 20                         # in any one second
    injection: flag                   # the default: record it and let it through. Or block, or off
    redact: [CREDIT_CARD, US_SSN, SECRET]   # in what it sends to a model
    data_loss:                        # on whatever it sends
      markers: [INTERNAL ONLY]
      call: {records: 20}             # of personal data

  finance-bot:
    owner: finance-lead@example.com
    keys: ["${FINANCE_BOT_KEY:-}"]
    roles: [finance]
    budget: {usd: 0.50/10m}
    rate: 100/1m
    burst: 20

  admin-agent:
    owner: platform-lead@example.com
    keys: ["${ADMIN_AGENT_KEY:-}"]
    allow: ["*"]
    rate: 100/1m
    burst: 20
    # It can read untrusted input, read sensitive data and act, which `check` warns of.
    # A session that has done two of these needs approval for the third.
    rule_of_two: true

  storefront-bot:
    owner: shop-lead@example.com
    keys: ["${STOREFRONT_BOT_KEY:-}"]
    allow:
      - consumer.order
      - operation: consumer.refund
        guards: {amount: {max: 100}}
    rate: 100/1m
    burst: 20
    trust_user: false                 # it talks to the public, whose word vouches for nothing
    on_taint: block                   # refuse, and do not ask a person
    # These guess from behaviour, so they are off unless a policy turns them on.
    session:
      max_calls: 1000
      max_repeats: 30/1m              # the very same call: a loop
    circuit_breaker: 50/1m            # so many refusals freeze it, until `chaperone unfreeze`
    risk:                             # the other agents' scores are only recorded
      mode: enforce                   # refuses from 0.5, as for a large refund after probing
      rules:
        - {operation: consumer.refund, when: params.amount > 50, add: 0.2}
      anomalies: {ignore: off_hours}  # the shop never closes

# Also off by default: shuts out an address that keeps failing to sign in. It is lenient here,
# because on one machine every agent has the same address.
lockout: {failures: 100/5m, duration: 1m}
