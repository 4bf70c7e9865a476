use super::*;

const USED: Usage = Usage { input: 10, cached_input: 20, cache_write: 30, output: 7 };

fn used(relayed: &Relayed) -> Usage {
    relayed.meter.usage(999, Some(500))
}

#[test]
fn openai_counts_cached_tokens_inside_the_input_and_reasoning_inside_the_output() {
    let details = json!({"cached_tokens": 20, "cache_write_tokens": 30});
    let chat = json!({"prompt_tokens": 60, "completion_tokens": 7, "prompt_tokens_details": details,
        "completion_tokens_details": {"reasoning_tokens": 5}});
    assert_eq!(used(&whole(Api::ChatCompletions, &json!({"usage": chat}))), USED);
    let response =
        json!({"usage": {"input_tokens": 60, "output_tokens": 7, "input_tokens_details": details}});
    let completed = json!({"type": "response.completed", "response": response});
    assert_eq!(used(&streamed(Api::Responses, &[completed])), USED);
}

#[test]
fn anthropic_has_the_same_totals_streamed_and_whole() {
    let usage = |output| json!({"input_tokens": 10, "cache_read_input_tokens": 20, "cache_creation_input_tokens": 30, "output_tokens": output});
    assert_eq!(used(&whole(Api::Messages, &json!({"usage": usage(7)}))), USED);
    for last in [usage(7), json!({"output_tokens": 7, "input_tokens": null})] {
        let start = json!({"type": "message_start", "message": {"usage": usage(1)}});
        let delta =
            json!({"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": last});
        assert_eq!(used(&streamed(Api::Messages, &[start, delta])), USED);
    }
}

#[test]
fn compaction_is_added_to_anthropics_totals() {
    let turn = |kind| json!({"type": kind, "input_tokens": 100, "output_tokens": 10});
    let usage = json!({"input_tokens": 100, "output_tokens": 10, "iterations": [turn("compaction"), turn("message")]});
    assert_eq!(used(&whole(Api::Messages, &json!({"usage": usage}))).tokens(), 220);
}

#[test]
fn gemini_counts_thoughts_apart_and_repeats_its_totals() {
    let usage = json!({"promptTokenCount": 30, "cachedContentTokenCount": 20, "candidatesTokenCount": 2, "thoughtsTokenCount": 5});
    let mut all = stream_calling(Api::GenerateContent, "look");
    all.iter_mut().for_each(|chunk| chunk["usageMetadata"] = usage.clone());
    assert_eq!(used(&streamed(Api::GenerateContent, &all)), Usage { cache_write: 0, ..USED });
}

#[test]
fn without_usage_the_output_is_estimated_and_an_abandoned_answer_takes_its_limit() {
    let relayed =
        streamed(Api::ChatCompletions, &[chunk(json!({"content": "x".repeat(30)}), None)]);
    assert_eq!(used(&relayed), Usage { input: 999, output: 10, ..Usage::default() });
    assert_eq!(relayed.meter.usage_if_abandoned(999, Some(500)).output, 500);
}

#[test]
fn embeddings_are_measured_however_many_numbers_they_hold() {
    let answer =
        json!({"data": vec![0; 600_000], "usage": {"prompt_tokens": 8, "total_tokens": 8}});
    assert_eq!(used(&whole(Api::Embeddings, &answer)), Usage { input: 8, ..Usage::default() });
}

#[test]
fn each_providers_own_refusal_is_noticed() {
    for (api, answer) in [
        (Api::ChatCompletions, json!({"choices": [{"finish_reason": "content_filter"}]})),
        (Api::ChatCompletions, json!({"choices": [{"message": {"refusal": "No."}}]})),
        (Api::Responses, json!({"output": [{"content": [{"type": "refusal"}]}]})),
        (Api::Messages, json!({"stop_reason": "refusal"})),
        (Api::GenerateContent, json!({"promptFeedback": {"blockReason": "SAFETY"}})),
        (Api::GenerateContent, json!({"candidates": [{"finishReason": "SAFETY"}]})),
    ] {
        assert!(whole(api, &answer).meter.declined, "{answer}");
        assert!(!streamed(api, &stream_calling(api, "pay")).meter.declined);
    }
}

#[test]
fn cost_is_exact_rounds_up_and_cannot_overflow() {
    let usd = |text| rust_decimal::Decimal::from_str_exact(text).unwrap();
    let price = chaperone_policy::Price {
        input: usd("0.1"),
        output: usd("0.7"),
        cached_input: Some(usd("0.00001")),
        cache_write: None,
    };
    let cost = |usage| reservation::spend(usage, Some(price)).nano_usd;
    assert_eq!(cost(USED), Some(1_000 + 1 + 3_000 + 4_900));
    assert_eq!(cost(Usage { output: u64::MAX, ..USED }), Some(u64::MAX));
}
