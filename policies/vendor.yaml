# What can be done on the vendor API.
operations:
  vendor.invoice:
    match: GET /invoices/{id}
    rate: 10/60s
    price: 0.005                      # USD a call, taken from the agent's budget
    returns: {trusted: [id, iban, amount]}   # not the memo, which the vendor writes

  vendor.payment:
    match: POST /payments
    schema:
      required: [iban, amount]
      properties:
        iban: {type: string}
        amount: {type: number}
    guards:
      amount: {min: 0.01, max: 50000}
    origins:
      iban: [user, backend]           # never an account that only a ticket or a memo names
    approval: {when: params.amount > 1000}   # a person says yes to this exact call, once
    returns: {trusted: [id, status]}
