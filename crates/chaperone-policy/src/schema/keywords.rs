//! JSON Schema ignores a keyword that it does not know, so a typo would silently lift a rule.

use serde_json::Value as Json;

use crate::problem::suggest;

const OF_SCHEMAS: &str = "additionalItems additionalProperties allOf anyOf contains contentSchema \
    else if items not oneOf prefixItems propertyNames then unevaluatedItems unevaluatedProperties";
const OF_NAMED_SCHEMAS: &str = "$defs definitions dependentSchemas patternProperties properties";
const OF_VALUES: &str = "$anchor $comment $dynamicAnchor $dynamicRef $id $ref $schema const \
    contentEncoding contentMediaType default dependencies dependentRequired deprecated description \
    enum example examples exclusiveMaximum exclusiveMinimum format maxContains maxItems maxLength \
    maxProperties maximum minContains minItems minLength minProperties minimum multipleOf pattern \
    readOnly required title type uniqueItems writeOnly";

/// For a schema that an operator wrote. Keywords that start with `x-` are the operator's own.
pub(crate) fn check_keywords(schema: &Json) -> Result<(), String> {
    let fields = match schema {
        Json::Array(schemas) => return schemas.iter().try_for_each(check_keywords),
        Json::Object(fields) => fields,
        _ => return Ok(()),
    };
    for (keyword, value) in fields {
        let among = |words: &str| words.split(' ').any(|word| word == keyword);
        if among(OF_SCHEMAS) {
            check_keywords(value)?;
        } else if among(OF_NAMED_SCHEMAS) {
            value.as_object().into_iter().flatten().try_for_each(|(_, s)| check_keywords(s))?;
        } else if !among(OF_VALUES) && !keyword.starts_with("x-") {
            let known = [OF_SCHEMAS, OF_NAMED_SCHEMAS, OF_VALUES].map(|words| words.split(' '));
            let fix = suggest(keyword, known.into_iter().flatten());
            return Err(format!("unknown keyword `{keyword}`; {fix}"));
        }
    }
    Ok(())
}
