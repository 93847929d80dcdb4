# promtool test rules examples/prometheus/alerts_test.yml
#
# In each test the job "bad" should alert, and the others come close without doing so.
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: the failure ratio is taken over all replicas, and needs some traffic
    interval: 1m
    input_series:
      - { series: 'sentinel_successes_total{job="bad",instance="a"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="bad",instance="a"}', values: 0+0x20 }
      - { series: 'sentinel_successes_total{job="bad",instance="b"}', values: 0+80x20 }
      - { series: 'sentinel_failures_total{job="bad",instance="b"}', values: 0+20x20 }
      - { series: 'sentinel_successes_total{job="fine",instance="a"}', values: 0+96x20 }
      - { series: 'sentinel_failures_total{job="fine",instance="a"}', values: 0+4x20 }
      - { series: 'sentinel_successes_total{job="quiet",instance="a"}', values: 0+1x20 }
      - { series: 'sentinel_failures_total{job="quiet",instance="a"}', values: 0+1x20 }
      - { series: 'sentinel_successes_total{job="idle",instance="a"}', values: 0+0x20 }
      - { series: 'sentinel_failures_total{job="idle",instance="a"}', values: 0+0x20 }
    alert_rule_test:
      - { alertname: SentinelHighFailureRatio, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelHighFailureRatio
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, metric_prefix: sentinel_, job: bad }
            exp_annotations: { summary: 10% of runs fail in bad }

  - name: a retry storm alerts though every run succeeds, and keeps the observer's labels
    interval: 1m
    input_series:
      - { series: 'sentinel_successes_total{job="bad",host="db"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="bad",host="db"}', values: 0+0x20 }
      - { series: 'sentinel_retries_total{job="bad",host="db"}', values: 0+80x20 }
      - { series: 'sentinel_successes_total{job="fine",host="db"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="fine",host="db"}', values: 0+0x20 }
      - { series: 'sentinel_retries_total{job="fine",host="db"}', values: 0+40x20 }
    alert_rule_test:
      - { alertname: SentinelRetryStorm, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelRetryStorm
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad, host: db }
            exp_annotations: { summary: Retries add 80% to the calls of bad }

  - name: an open circuit alerts through its probes, until it closes
    interval: 1m
    input_series:
      - { series: 'sentinel_circuit_state{job="bad",instance="a"}', values: 0 2 1 2 2 0 }
      - { series: 'sentinel_circuit_state{job="brief",instance="b"}', values: 0 2 0 2 0 0 }
    alert_rule_test:
      - alertname: SentinelCircuitOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, metric_prefix: sentinel_, job: bad, instance: a }
            exp_annotations: { summary: A circuit in a has not closed for two minutes }
      - { alertname: SentinelCircuitOpen, eval_time: 5m, exp_alerts: [] }

  - name: a growing queue alerts, and a steady or draining one does not
    interval: 1m
    input_series:
      - { series: 'sentinel_pending_total{job="bad",instance="a"}', values: 0+20x20 }
      - { series: 'sentinel_pending_total{job="steady",instance="b"}', values: 50+0x20 }
      - { series: 'sentinel_pending_total{job="draining",instance="c"}', values: 900-20x20 }
    alert_rule_test:
      - { alertname: SentinelQueueGrowing, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelQueueGrowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad, instance: a }
            exp_annotations: { summary: "200 runs wait for a slot in a, and the queue grows" }

  - name: one panic alerts for ten minutes, and a restart is no panic
    interval: 1m
    input_series:
      - { series: 'sentinel_panics_total{job="bad",instance="a"}', values: 0 0 1+0x20 }
      - { series: 'sentinel_panics_total{job="restarted",instance="b"}', values: 7 7 0+0x20 }
    alert_rule_test:
      - alertname: SentinelPanics
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad }
            exp_annotations: { summary: A task in bad has panicked in the last ten minutes }
      - { alertname: SentinelPanics, eval_time: 15m, exp_alerts: [] }

  - name: abandoned work alerts only when it stays
    interval: 1m
    input_series:
      - { series: 'sentinel_abandoned{job="bad",instance="a"}', values: 0 3+0x20 }
      - { series: 'sentinel_abandoned{job="brief",instance="b"}', values: 1+0x5 0 1+0x10 }
    alert_rule_test:
      - { alertname: SentinelAbandonedWork, eval_time: 9m, exp_alerts: [] }
      - alertname: SentinelAbandonedWork
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad, instance: a }
            exp_annotations: { summary: 3 attempts in a still run after their abort }

  # From here on, series have the labels that they get in Kubernetes.

  - name: pods that are each too quiet to alert are added up
    interval: 1m
    input_series:
      - series: 'sentinel_successes_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+5x20
      - series: 'sentinel_retries_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+5x20
      - series: 'sentinel_panics_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0 0 1+0x20
      - series: 'sentinel_successes_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+5x20
      - series: 'sentinel_retries_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+5x20
      - series: 'sentinel_panics_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0 0 1+0x20
      - series: 'sentinel_successes_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+5x20
      - series: 'sentinel_failures_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_retries_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+2x20
      - series: 'sentinel_panics_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_successes_total{job="fine",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+5x20
      - series: 'sentinel_failures_total{job="fine",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_retries_total{job="fine",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+2x20
      - series: 'sentinel_panics_total{job="fine",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
    alert_rule_test:
      - alertname: SentinelHighFailureRatio
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, metric_prefix: sentinel_, job: bad, namespace: shop }
            exp_annotations: { summary: "100% of runs fail in bad" }
      - alertname: SentinelRetryStorm
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad, namespace: shop }
            exp_annotations: { summary: "Retries add 100% to the calls of bad" }
      - alertname: SentinelPanics
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, job: bad, namespace: shop }
            exp_annotations: { summary: "A task in bad has panicked in the last ten minutes" }

  - name: what goes wrong in one pod is reported for that pod
    interval: 1m
    input_series:
      - series: 'sentinel_circuit_state{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 2+0x20
      - series: 'sentinel_pending_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+20x20
      - series: 'sentinel_abandoned{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 3+0x20
      - series: 'sentinel_circuit_state{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_pending_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 5+0x20
      - series: 'sentinel_abandoned{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_policy_circuit_state{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 1+0x20
      - series: 'sentinel_policy_pending{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 0+10x20
    alert_rule_test:
      - alertname: SentinelCircuitOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "A circuit in a has not closed for two minutes" }
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: b,
              instance: b,
              node: nb,
              policy: db,
            }
            exp_annotations: { summary: "A circuit in b has not closed for two minutes" }
      - alertname: SentinelQueueGrowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "200 runs wait for a slot in a, and the queue grows" }
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: b,
              instance: b,
              node: nb,
              policy: db,
            }
            exp_annotations: { summary: "100 runs wait for a slot in b, and the queue grows" }
      - alertname: SentinelAbandonedWork
        eval_time: 12m
        exp_alerts:
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "3 attempts in a still run after their abort" }

  - name: callers that all time out alert, though no run fails
    interval: 1m
    input_series:
      - series: 'sentinel_successes_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+5x20
      - series: 'sentinel_successes_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="bad",namespace="shop",pod="b",instance="b",node="nb"}'
        values: 0+5x20
      - series: 'sentinel_successes_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+80x20
      - series: 'sentinel_failures_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="fine",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+20x20
      - series: 'sentinel_successes_total{job="quiet",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="quiet",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="quiet",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+2x20
    alert_rule_test:
      - { alertname: SentinelCallersGiveUp, eval_time: 4m, exp_alerts: [] }
      - { alertname: SentinelHighFailureRatio, eval_time: 15m, exp_alerts: [] }
      - alertname: SentinelCallersGiveUp
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, metric_prefix: sentinel_, job: bad, namespace: shop }
            exp_annotations: { summary: "Callers give up on 100% of runs in bad" }

  - name: runs that pile up alert, unless some end or they are only long
    interval: 1m
    input_series:
      - series: 'sentinel_successes_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_in_flight{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+20x20
      - series: 'sentinel_successes_total{job="busy",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+9x20
      - series: 'sentinel_failures_total{job="busy",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="busy",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_in_flight{job="busy",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+20x20
      - series: 'sentinel_successes_total{job="long",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="long",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_cancellations_total{job="long",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_in_flight{job="long",namespace="shop",pod="a",instance="a",node="na"}'
        values: 50+0x20
    alert_rule_test:
      - { alertname: SentinelRunsStuck, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelRunsStuck
        eval_time: 10m
        exp_alerts:
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "200 runs pile up in a, and none ends" }

  - name: a spent retry budget alerts, and one that is low, idle or refilled does not
    interval: 1m
    input_series:
      - series: 'sentinel_retry_budget_tokens{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 500 4 0 3 1 4 2+0x20
      - series: 'sentinel_failures_total{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+9x20
      - series: 'sentinel_policy_retry_budget_tokens{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="budget"}'
        values: 500 3+0x20
      - series: 'sentinel_policy_retry_budget_capacity{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="budget"}'
        values: 500+0x20
      - series: 'sentinel_retry_budget_tokens{job="low",namespace="shop",pod="a",instance="a",node="na"}'
        values: 40+0x20
      - series: 'sentinel_failures_total{job="low",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+9x20
      - series: 'sentinel_policy_retry_budget_tokens{job="low",namespace="shop",pod="b",instance="b",node="nb",policy="budget"}'
        values: 40+0x20
      - series: 'sentinel_policy_retry_budget_capacity{job="low",namespace="shop",pod="b",instance="b",node="nb",policy="budget"}'
        values: 500+0x20
      - series: 'sentinel_retry_budget_tokens{job="idle",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+0x20
      - series: 'sentinel_failures_total{job="idle",namespace="shop",pod="a",instance="a",node="na"}'
        values: 9+0x20
      - series: 'sentinel_retry_budget_tokens{job="refilled",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0 0 0 0 100+20x16
      - series: 'sentinel_failures_total{job="refilled",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0+1x20
    alert_rule_test:
      - { alertname: SentinelRetryBudgetDry, eval_time: 5m, exp_alerts: [] }
      - alertname: SentinelRetryBudgetDry
        eval_time: 12m
        exp_alerts:
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: {
              summary: "A retry budget in a is spent, so failures are not retried",
            }
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: b,
              instance: b,
              node: nb,
              policy: budget,
            }
            exp_annotations: {
              summary: "A retry budget in b is spent, so failures are not retried",
            }

  - name: a limit that collapses alerts, and one that dips, is fixed or sheds nothing does not
    interval: 1m
    input_series:
      - series: 'sentinel_concurrency_limit{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 80 80 2+0x20
      - series: 'sentinel_rejections_total{job="bad",namespace="shop",pod="a",instance="a",node="na",rejected_by="queue"}'
        values: 0 0 0+50x20
      - series: 'sentinel_policy_limit{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 80 80 1+0x20
      - series: 'sentinel_policy_rejections_total{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 0 0 0+50x20
      - series: 'sentinel_concurrency_limit{job="dip",namespace="shop",pod="a",instance="a",node="na"}'
        values: 80 80 30+0x20
      - series: 'sentinel_rejections_total{job="dip",namespace="shop",pod="a",instance="a",node="na",rejected_by="queue"}'
        values: 0+50x20
      - series: 'sentinel_policy_limit{job="fixed",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 1+0x20
      - series: 'sentinel_policy_rejections_total{job="fixed",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 0+50x20
      - series: 'sentinel_concurrency_limit{job="harmless",namespace="shop",pod="a",instance="a",node="na"}'
        values: 80 80 2+0x20
      - series: 'sentinel_rejections_total{job="harmless",namespace="shop",pod="a",instance="a",node="na",rejected_by="queue"}'
        values: 0+0x20
      - series: 'sentinel_rejections_total{job="harmless",namespace="shop",pod="a",instance="a",node="na",rejected_by="circuit"}'
        values: 0+50x20
    alert_rule_test:
      - { alertname: SentinelLimitCollapsed, eval_time: 6m, exp_alerts: [] }
      - alertname: SentinelLimitCollapsed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "A limit in a has fallen to 2, and calls are shed" }
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: b,
              instance: b,
              node: nb,
              policy: db,
            }
            exp_annotations: { summary: "A limit in b has fallen to 1, and calls are shed" }

  - name: fallbacks alert when they answer most calls of all pods
    interval: 1m
    input_series:
      - series: 'sentinel_policy_calls_total{job="bad",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+5x20
      - series: 'sentinel_policy_fallbacks_total{job="bad",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+5x20
      - series: 'sentinel_policy_calls_total{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="advice"}'
        values: 0+5x20
      - series: 'sentinel_policy_fallbacks_total{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="advice"}'
        values: 0+3x20
      - series: 'sentinel_policy_calls_total{job="fine",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+100x20
      - series: 'sentinel_policy_fallbacks_total{job="fine",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+90x20
      - series: 'sentinel_policy_calls_total{job="fine",namespace="shop",pod="b",instance="b",node="nb",policy="advice"}'
        values: 0+100x20
      - series: 'sentinel_policy_fallbacks_total{job="fine",namespace="shop",pod="b",instance="b",node="nb",policy="advice"}'
        values: 0+0x20
      - series: 'sentinel_policy_calls_total{job="quiet",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+2x20
      - series: 'sentinel_policy_fallbacks_total{job="quiet",namespace="shop",pod="a",instance="a",node="na",policy="advice"}'
        values: 0+2x20
    alert_rule_test:
      - { alertname: SentinelFallbacksServeMost, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelFallbacksServeMost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              policy: advice,
            }
            exp_annotations: { summary: "The fallback advice answers 80% of calls in bad" }

  - name: a Redis outage alerts, also one that comes and goes, and a blip does not
    interval: 30s
    input_series:
      - series: 'sentinel_redis_outage{job="bad",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0 0 1+0x9 0+0x9
      - series: 'sentinel_policy_redis_outage{job="bad",namespace="shop",pod="b",instance="b",node="nb",policy="db"}'
        values: 0 0 1 0 1 0 1 0 1 0 1 0+0x9
      - series: 'sentinel_redis_outage{job="blip",namespace="shop",pod="a",instance="a",node="na"}'
        values: 0 0 0 0 1 0+0x15
    alert_rule_test:
      - { alertname: SentinelRedisOutage, eval_time: 2m, exp_alerts: [] }
      - alertname: SentinelRedisOutage
        eval_time: 4m
        exp_alerts:
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
            }
            exp_annotations: { summary: "a is without Redis, and shares no limits" }
          - exp_labels: {
              severity: critical,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: b,
              instance: b,
              node: nb,
              policy: db,
            }
            exp_annotations: { summary: "b is without Redis, and shares no limits" }
      - { alertname: SentinelRedisOutage, eval_time: 8m, exp_alerts: [] }

  - name: a lost lease alerts for ten minutes, and a restart is none
    interval: 1m
    input_series:
      - series: 'sentinel_policy_lost_leases_total{job="bad",namespace="shop",pod="a",instance="a",node="na",policy="db"}'
        values: 0 0 1+0x20
      - series: 'sentinel_policy_lost_leases_total{job="restarted",namespace="shop",pod="a",instance="a",node="na",policy="db"}'
        values: 7 7 0+0x20
    alert_rule_test:
      - alertname: SentinelLostLeases
        eval_time: 3m
        exp_alerts:
          - exp_labels: {
              severity: warning,
              metric_prefix: sentinel_,
              job: bad,
              namespace: shop,
              pod: a,
              instance: a,
              node: na,
              policy: db,
            }
            exp_annotations: { summary: "The semaphore db in a has lost a permit in use" }
      - { alertname: SentinelLostLeases, eval_time: 15m, exp_alerts: [] }

  - name: a third of a balancer's endpoints are ejected, and one of eight is not enough
    interval: 1m
    input_series:
      - { series: 'sentinel_policy_ejected{instance="bad",policy="db"}', values: 2+0x20 }
      - { series: 'sentinel_policy_endpoints{instance="bad",policy="db"}', values: 4+0x20 }
      - { series: 'sentinel_policy_ejected{instance="fine",policy="db"}', values: 1+0x20 }
      - { series: 'sentinel_policy_endpoints{instance="fine",policy="db"}', values: 8+0x20 }
    alert_rule_test:
      - { alertname: SentinelEndpointsEjected, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelEndpointsEjected
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, instance: bad, policy: db }
            exp_annotations: { summary: The balancer db in bad has ejected 50% of its endpoints }

  - name: a table of keys turns over within five minutes, and a slow turnover is normal
    interval: 1m
    input_series:
      - { series: 'sentinel_policy_keys{instance="bad",policy="db"}', values: 100+0x20 }
      - series: 'sentinel_policy_key_evictions_total{instance="bad",policy="db"}'
        values: 0+50x20
      - { series: 'sentinel_policy_keys{instance="fine",policy="db"}', values: 100+0x20 }
      - series: 'sentinel_policy_key_evictions_total{instance="fine",policy="db"}'
        values: 0+15x20
    alert_rule_test:
      - alertname: SentinelKeysChurn
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, instance: bad, policy: db }
            exp_annotations: { summary: db in bad has too many keys to remember their limits }

  - name: a queue that grows alerts under OpenTelemetry's name too
    interval: 1m
    input_series:
      - { series: 'sentinel_pending{instance="bad"}', values: 20+1x20 }
    alert_rule_test:
      - alertname: SentinelQueueGrowing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, metric_prefix: sentinel_, instance: bad }
            exp_annotations: { summary: "35 runs wait for a slot in bad, and the queue grows" }
