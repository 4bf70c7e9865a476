openapi: 3.0.3
info: {title: Shop, version: 2026-01-21}
servers: [{url: "https://shop.example/{version}", variables: {version: {default: v1}}}]
paths:
  /health:
    get: {operationId: health, responses: {200: {description: Fine}}}
  /orders:
    post:
      operationId: createOrder
      requestBody:
        required: true
        content:
          application/json: &order {schema: {$ref: "#/components/schemas/Order"}}
          application/*+json: *order
          application/xml: *order
  /orders/latest:
    get: {}
  /orders/{id}:
    parameters: &id
      - {name: id, in: path, required: true, schema: {type: integer, format: int32}}
    get: {operationId: getOrder}
  /orders/{id}.json:
    parameters: *id
    get: {operationId: exportOrder}
  /orders/{id}:cancel:
    parameters: *id
    post: {operationId: cancelOrder}
  /reports/{name}.{type}:
    get:
      operationId: getReport
      parameters: [{name: type, in: path, schema: {enum: [csv, pdf]}}]
  /files/{path}:
    get:
      operationId: getFile
      parameters: [{name: path, in: path, x-multi-segment: true}]
  /coupons/{number}:
    delete:
      operationId: deleteByNumber
      parameters: [{name: number, in: path, schema: {type: integer}}]
  /coupons/{code}:
    delete: {operationId: deleteByCode}
  /styles/{simple}/{label}/{m}:
    get:
      operationId: styles
      parameters:
        - {name: simple, in: path, schema: &numbers {type: array, items: {type: integer}}}
        - {name: label, in: path, style: label, explode: true, schema: *numbers}
        - {name: m, in: path, style: matrix, explode: true, schema: *numbers}
  /search:
    get:
      operationId: search
      parameters:
        - {name: "ids[]", in: query, schema: *numbers}
        - {name: tags, in: query, explode: false, schema: &two {type: array, maxItems: 2}}
        - {name: words, in: query, style: spaceDelimited, schema: *two}
        - {name: codes, in: query, style: pipeDelimited, schema: *numbers}
        - {name: "page[size]", in: query, schema: {type: integer}}
        - {name: exact, in: query, schema: {type: boolean}}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, exclusiveMinimum: true}}
        - name: range
          in: query
          style: deepObject
          schema: {type: object, additionalProperties: {type: integer}}
        - {name: look, in: query, schema: {properties: {colour: {enum: [red, green]}}}}
        - name: where
          in: query
          content: {application/json: {schema: {properties: {near: *numbers}}}}
  /me:
    get:
      operationId: whoAmI
      parameters:
        - {name: X-Version, in: header, required: true, schema: {type: integer}}
        - {name: X-Shop-Key, in: header, required: true}
        - {name: theme, in: cookie, schema: {enum: [dark, light]}}
  /users/{name}:
    parameters: [{name: name, in: path, required: true, schema: {type: string}}]
    get: {operationId: getUser}
    put:
      operationId: renameUser
      requestBody:
        content:
          application/json:
            schema: {required: [name], properties: {name: {type: string}, role: {type: string}}}
  /pets:
    post:
      operationId: adopt
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Pet"}}}
  /refunds:
    post:
      operationId: refund
      requestBody:
        content:
          application/json:
            schema:
              properties:
                amount: {oneOf: [{type: integer}, {type: number}]}
                card: {type: string}
                iban: {type: string}
              oneOf: [{required: [card]}, {required: [iban]}]
  /payments:
    post:
      operationId: pay
      requestBody:
        content:
          application/x-www-form-urlencoded:
            encoding: {items: &deep {style: deepObject, explode: true}, payee: *deep}
            schema:
              required: [items]
              properties:
                items: {type: array, items: {properties: {price: {type: integer}}}}
                payee: {type: object, properties: {iban: {type: string}}}
                labels: *two
  /uploads:
    post:
      operationId: upload
      requestBody:
        content:
          multipart/form-data:
            schema:
              required: [file]
              properties:
                file: {type: string, format: binary}
                meta: {type: object, properties: {pages: {type: integer}}}
                tags: *two
  /tags:
    put:
      operationId: putTags
      requestBody: {content: {application/json: {schema: *two}}}
  /settings:
    put:
      operationId: putSettings
      requestBody: {content: {"*/*": {schema: {type: object}}}}
  /avatar:
    put:
      operationId: putAvatar
      requestBody: {required: true, content: {image/*: {schema: {type: string, format: binary}}}}
  /notes:
    post:
      operationId: createNote
      requestBody: {content: {application/json: {schema: {properties: {text: {}}}}}}
  /notes?beta=true:
    post:
      operationId: createBetaNote
      requestBody: {content: {application/json: {schema: {properties: {text: {}, pinned: {}}}}}}
components:
  securitySchemes:
    key: {type: apiKey, in: query, name: api_key}
  schemas:
    Order:
      allOf:
        - properties: {id: {type: integer, readOnly: true, maximum: 1.7976931348623157e+308}}
        - type: object
          required: [id, item, quantity]
          properties:
            item: {type: string, format: sku}
            quantity: {type: integer, minimum: 1}
            weight: {type: number, multipleOf: .1}
            note: {type: string, nullable: true, pattern: '^(a)\1$'}
            state: {type: string, enum: [open, paid], nullable: true}
            code: {enum: ["${HOME}"]}
            size: {type: string, enum: [1.10, 2026-01-21]}
            due: {type: string, format: date-time}
            address: {nullable: true, allOf: [{$ref: "address.json#/a~1b%20c"}]}
            parts: {type: array, items: {$ref: "#/components/schemas/Order"}}
    Pet:
      required: [kind, name]
      properties: {kind: {type: string}, name: {type: string}}
      oneOf: [{$ref: "#/components/schemas/Cat"}, {$ref: "#/components/schemas/Dog"}]
      discriminator: {propertyName: kind, mapping: {cat: "#/components/schemas/Cat", dog: Dog}}
    Cat:
      allOf: [{$ref: "#/components/schemas/Pet"}, {properties: {lives: {maximum: 9}}}]
    Dog:
      allOf: [{$ref: "#/components/schemas/Pet"}, {properties: {breed: {type: string}}}]
