# For observers with no namespace or subsystem. For others, replace "sentinel_" with their prefix.
# That changes the label `metric_prefix` too, which keeps the alerts of two prefixes apart.
groups:
  - name: sentinel
    rules:
      # Ratios are taken over all replicas. These sums drop the labels that tell replicas apart, in
      # the common Kubernetes set-ups too; add any others that yours has. The rest are kept, so each
      # child of a VecObserver alerts by itself.
      - record: job:sentinel_runs:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_successes_total[5m]) + rate(sentinel_failures_total[5m]))

      - record: job:sentinel_failures:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_failures_total[5m]))

      - record: job:sentinel_cancellations:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_cancellations_total[5m]))

      - record: job:sentinel_retries:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_retries_total[5m]))

      - record: job:sentinel_policy_calls:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_policy_calls_total[5m]))

      - record: job:sentinel_policy_fallbacks:rate5m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (rate(sentinel_policy_fallbacks_total[5m]))

      - record: job:sentinel_panics:increase10m
        expr: >
          sum without (
            instance, pod, pod_name, kubernetes_pod_name, pod_ip, uid, container_id, node,
            kubernetes_node, pod_template_hash, controller_revision_hash,
            statefulset_kubernetes_io_pod_name, apps_kubernetes_io_pod_index
          ) (increase(sentinel_panics_total[10m]))

      - alert: SentinelHighFailureRatio
        # Below one run in ten seconds, a single failure would be enough.
        expr: >
          job:sentinel_failures:rate5m / job:sentinel_runs:rate5m > 0.05
          and job:sentinel_runs:rate5m > 0.1
        for: 5m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $value | humanizePercentage }} of runs fail in {{ $labels.job }}"

      - alert: SentinelCallersGiveUp
        # A run that its caller's own timeout ends is a cancellation, and no failure.
        expr: >
          job:sentinel_cancellations:rate5m
            / (job:sentinel_cancellations:rate5m + job:sentinel_runs:rate5m) > 0.25
          and job:sentinel_cancellations:rate5m + job:sentinel_runs:rate5m > 0.1
        for: 5m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "Callers give up on {{ $value | humanizePercentage }} of runs in {{ $labels.job }}"

      - alert: SentinelRunsStuck
        # With no timeout at all, a dependency that hangs moves no counter.
        expr: >
          sentinel_in_flight > 10 and deriv(sentinel_in_flight[5m]) > 0
          and rate(sentinel_successes_total[5m]) + rate(sentinel_failures_total[5m])
            + rate(sentinel_cancellations_total[5m]) == 0
        for: 5m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $value }} runs pile up in {{ $labels.instance }}, and none ends"

      - alert: SentinelRetryStorm
        expr: >
          job:sentinel_retries:rate5m / job:sentinel_runs:rate5m > 0.5
          and job:sentinel_runs:rate5m > 0.1
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "Retries add {{ $value | humanizePercentage }} to the calls of {{ $labels.job }}"

      - alert: SentinelRetryBudgetDry
        # 5 is the default `retryCost`. An idle budget never refills, hence the failures.
        expr: >
          avg_over_time(sentinel_retry_budget_tokens[2m]) < 5 and rate(sentinel_failures_total[2m]) > 0
          or avg_over_time(sentinel_policy_retry_budget_tokens[2m])
            < 0.05 * sentinel_policy_retry_budget_capacity
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "A retry budget in {{ $labels.instance }} is spent, so failures are not retried"

      - alert: SentinelCircuitOpen
        # Half-open counts too, or every probe would start the wait again.
        expr: sentinel_circuit_state > 0 or sentinel_policy_circuit_state > 0
        for: 2m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "A circuit in {{ $labels.instance }} has not closed for two minutes"

      - alert: SentinelLimitCollapsed
        # A low limit that sheds nothing does no harm.
        expr: >
          sentinel_concurrency_limit <= 0.25 * max_over_time(sentinel_concurrency_limit[6h])
            and ignoring (rejected_by) rate(sentinel_rejections_total{rejected_by="queue"}[2m]) > 0
          or sentinel_policy_limit <= 0.25 * max_over_time(sentinel_policy_limit[6h])
            and rate(sentinel_policy_rejections_total[2m]) > 0
        for: 5m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "A limit in {{ $labels.instance }} has fallen to {{ $value }}, and calls are shed"

      - alert: SentinelQueueGrowing
        # Through OpenTelemetry's exporter, the gauge has no "_total".
        expr: >
          {__name__=~"sentinel_(pending_total|pending)"} > 10
            and deriv({__name__=~"sentinel_(pending_total|pending)"}[5m]) > 0
          or sentinel_policy_pending > 10 and deriv(sentinel_policy_pending[5m]) > 0
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $value }} runs wait for a slot in {{ $labels.instance }}, and the queue grows"

      - alert: SentinelFallbacksServeMost
        expr: >
          job:sentinel_policy_fallbacks:rate5m / job:sentinel_policy_calls:rate5m > 0.5
          and job:sentinel_policy_calls:rate5m > 0.1
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "The fallback {{ $labels.policy }} answers {{ $value | humanizePercentage }} of calls in {{ $labels.job }}"

      - alert: SentinelEndpointsEjected
        # An ejected endpoint is tried again every few seconds, hence the average.
        expr: avg_over_time(sentinel_policy_ejected[2m]) / sentinel_policy_endpoints > 0.3
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "The balancer {{ $labels.policy }} in {{ $labels.instance }} has ejected {{ $value | humanizePercentage }} of its endpoints"

      - alert: SentinelKeysChurn
        # Forgetting old keys is normal. At this rate, none is remembered for five minutes.
        expr: increase(sentinel_policy_key_evictions_total[5m]) > sentinel_policy_keys
        for: 5m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $labels.policy }} in {{ $labels.instance }} has too many keys to remember their limits"

      - alert: SentinelRedisOutage
        # The window joins up an outage that comes and goes.
        expr: >
          max_over_time(sentinel_redis_outage[1m]) > 0
          or max_over_time(sentinel_policy_redis_outage[1m]) > 0
        for: 2m
        labels: { severity: critical, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $labels.instance }} is without Redis, and shares no limits"

      - alert: SentinelLostLeases
        expr: increase(sentinel_policy_lost_leases_total[10m]) > 0
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "The semaphore {{ $labels.policy }} in {{ $labels.instance }} has lost a permit in use"

      - alert: SentinelPanics
        expr: job:sentinel_panics:increase10m > 0
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "A task in {{ $labels.job }} has panicked in the last ten minutes"

      - alert: SentinelAbandonedWork
        expr: sentinel_abandoned > 0
        for: 10m
        labels: { severity: warning, metric_prefix: sentinel_ }
        annotations:
          summary: "{{ $value }} attempts in {{ $labels.instance }} still run after their abort"
