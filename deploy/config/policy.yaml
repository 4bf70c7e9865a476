# A public agent that customers talk to, and a privileged one that only operators can prompt.
operations:
  shop.order:
    match: GET /orders/{id}
    returns: {trusted: [id, customer_id, total]}
  shop.ticket:
    match: GET /tickets/{id}
    reads: untrusted
    returns: {trusted: [id, customer_id, status], redact: [CREDIT_CARD]}
  shop.refund:
    match: POST /refunds
    schema:
      required: [customer_id, amount]
      properties:
        customer_id: {type: string}
        amount: {type: number}
    guards:
      amount: {min: 0.01, max: 10000}
    origins:
      customer_id: [user, backend]
      amount: [user, backend]
    approval: {when: params.amount > 500}
    rate: 10/1m
  openai.chat:
    guards:
      model: {allowed: [gpt-4o-mini], required: true}
  storefront.prompt:
    match: POST /agent/prompt
    schema:
      required: [agent_id, prompt]
      properties:
        agent_id: {type: string}
        prompt: {type: string}
        session_id: {type: string}
    free_text: [prompt]
    guards:
      prompt: {max_length: 2000}

agents:
  website:
    owner: shop-lead@example.com
    keys: ["${WEBSITE_KEY:-}"]
    allow: [storefront.prompt]
    rate: 60/1m

  storefront-bot:
    owner: shop-lead@example.com
    keys: ["${STOREFRONT_BOT_KEY:-}"]
    allow:
      - openai.chat
      - shop.order
      - operation: shop.refund
        guards: {amount: {max: 100}}
    trust_user: false                 # a customer's word vouches for nothing
    on_taint: block
    redact: [CREDIT_CARD, US_SSN, SECRET]
    rate: 600/1m
    budget: {usd: 10/1d}
    session: {max_calls: 200, max_repeats: 5/1m}

  admin-agent:
    owner: platform-lead@example.com
    keys: ["${ADMIN_AGENT_KEY:-}"]
    allow: [openai.chat, shop.order, shop.ticket, shop.refund]
    redact: [CREDIT_CARD, US_SSN, SECRET]
    rate: 100/1m
    budget: {usd: 5/1d}
    session: {max_calls: 200, max_repeats: 5/1m}
    circuit_breaker: 20/1m
