# Prometheus alert rules for workers scraped as the job wem-refunds. docs/operating.md#monitoring says what to do about each.
groups:
  - name: wem-refunds
    rules:
      - alert: WorkerDown
        expr: up{job="wem-refunds"} == 0
        for: 2m
      - alert: WorkerNotReady
        expr: wem_refunds_ready == 0
        for: 5m
      - alert: FallingBehind
        expr: min_over_time(wem_refunds_lag_offsets[15m]) > 1000
      - alert: SlowToPublish
        expr: histogram_quantile(0.9, rate(wem_refunds_latency_seconds_bucket[2h])) > 15
      - alert: AgentRestarting
        expr: increase(wem_refunds_agent_restarts_total[15m]) > 5
      - alert: FeedQuiet
        expr: wem_refunds_last_reading_age_seconds > 5400
      - alert: InputRejected
        expr: increase(wem_refunds_rejected_events_total[30m]) > 0
      - alert: ReadingsMissing
        expr: delta(wem_refunds_provisional_intervals[3h]) > 4
      - alert: ConflictingEvents
        expr: increase(wem_refunds_conflicting_events_total[1h]) > 0
      - alert: StalePositions
        expr: increase(wem_refunds_stale_positions_total[1h]) > 0
      - alert: WarningStands
        expr: wem_refunds_warnings{code!="incomplete-readings"} > 0
        # The newest interval's five-minute readings are incomplete for most of its half hour.
        for: 1h
      - alert: InputStalled
        expr: wem_refunds_oldest_unpublished_seconds > 300
      - alert: InputLost
        expr: wem_refunds_warnings{code="lost-input"} > 0
      - alert: MarketSetAside
        expr: wem_refunds_set_aside == 1
      - alert: TopicsRepublished
        expr: increase(wem_refunds_republications_total[1h]) > 0
      - alert: TopicsDiffer
        expr: wem_refunds_verify_differences > 0

  # For traders: docs/outlook.md. The thresholds are the worker's own. Route on `team`, and on `participant`.
  - name: wem-refunds-market
    rules:
      - alert: RefundFactorSpike
        expr: wem_refunds_spike_factor
        # A market that moves to another worker is briefly in nobody's metrics.
        keep_firing_for: 2m
        labels: {team: trading, severity: page}
        annotations:
          summary: >-
            {{ $labels.market }}'s refund factor is forecast to reach {{ $value | printf "%.2f" }}.
            It is high in {{ range printf "wem_refunds_spike_in_hours{market=%q}" $labels.market | query }}{{ .Value }}{{ end }} h
      - alert: EligibilityLapsing
        expr: wem_refunds_lapse_in_hours
        keep_firing_for: 2m
        labels: {team: trading, severity: warning}
        annotations:
          summary: "{{ $labels.facility }} loses its eligibility for rebates in {{ $value }} h"
      - alert: AnnualCapNear
        expr: wem_refunds_cap_share
        keep_firing_for: 2m
        labels: {team: trading, severity: warning}
        annotations:
          summary: "{{ $labels.participant }} has been charged {{ $value | humanizePercentage }} of its annual cap"
      - alert: ForecastRanOut
        # A market that never has forecasts is left alone.
        expr: wem_refunds_forecast_ahead == 0 and max_over_time(wem_refunds_forecast_ahead[7d]) == 1
        for: 10m
        labels: {team: trading, severity: page}
        annotations:
          summary: "{{ $labels.market }} has no forecast ahead, so a spike would come with no alert"
