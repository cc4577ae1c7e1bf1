"""The `outlook`, `cost` and `plan` questions: forecast refunds, and what a past or planned outage costs."""
