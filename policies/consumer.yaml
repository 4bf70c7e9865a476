# What can be done on the consumer API. A call that no operation describes is refused.
operations:
  consumer.tickets:
    match: GET /tickets
    reads: untrusted
    returns: {trusted: [id, customer_id, status]}

  consumer.ticket:
    match: GET /tickets/{id}
    reads: untrusted                  # anyone can write a ticket,
    returns:
      trusted: [id, customer_id, status]   # but these fields are the backend's own
      redact: [CREDIT_CARD]           # customers paste these
      max_length: 20000

  consumer.ticket_create:
    match: POST /tickets
    schema:                           # a field that is not listed is refused
      required: [customer_id, subject]
      properties:
        customer_id: {type: string}
        subject: {type: string, maxLength: 200}
        body: {type: string}
    free_text: [body]                 # a customer may paste code or SQL
    returns: {trusted: [id, status]}

  consumer.order:
    match: GET /orders/{id}
    returns: {trusted: [id, customer_id, total]}

  consumer.refund:
    match: POST /refunds
    schema:
      required: [customer_id, amount]
      properties:
        customer_id: {type: string}
        amount: {type: number}
        note: {type: string}
    free_text: [note]
    guards:
      amount: {min: 0.01, max: 10000}
      customer_id: {pattern: '^\d+$'}
    rate: 3/60s                       # for each agent
    # Once a session has read untrusted text, these values must stand in the user's prompt or in
    # a trusted field of a result. If they do not, the call waits for a person.
    origins:
      customer_id: [user, backend]
      amount: [user, backend]
    returns: {trusted: true}

  consumer.export:
    match: POST /exports
    schema:
      required: [format, limit]
      properties:
        format: {type: string}
        limit: {type: integer}
    guards:
      format: {allowed: [csv, json]}
      limit: {min: 1, max: 100}
    rate: 1/300s
    acts: false                       # a POST that only reads
    reads: sensitive

  consumer.mail:
    match: POST /mail
    schema:
      required: [to, text]
      properties:
        to: {type: string}
        text: {type: string}
    origins:
      to: [user, backend, "*@example.com"]

sequences:
  no-mail-after-export:               # within one session
    after: consumer.export
    then: consumer.mail
