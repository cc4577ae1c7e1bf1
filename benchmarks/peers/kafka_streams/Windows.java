import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import com.fasterxml.jackson.databind.PropertyNamingStrategies;
import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.module.blackbird.BlackbirdModule;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.OffsetDateTime;
import java.util.Arrays;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.clients.consumer.ConsumerGroupMetadata;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.Producer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.AutoOffsetReset;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.processor.TimestampExtractor;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.processor.internals.DefaultKafkaClientSupplier;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The job of windows.py in Kafka Streams, exactly once.
 *
 * <p>Arguments: broker, prefix, output topic, state folder, threads, and each partition's count of events, with commas.
 * It prints the seconds from its being ready to the commit of its last rows.
 */
public final class Windows {
    private static final int CREDITS_MW = 100, WINDOW = 4320, RUN_BYTES = 16;
    private static final ObjectMapper JSON = JsonMapper.builder(JsonFactory.builder()
                    .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
                    .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
                    .build())
            .addModule(new BlackbirdModule())
            .propertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
            .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)
            .build();
    private static final ObjectReader EVENTS = JSON.readerFor(Event.class);
    private static final ObjectWriter ROWS = JSON.writerFor(Row.class);
    private static final Map<String, Integer> NUMBERS = new ConcurrentHashMap<>();
    private static final CompletableFuture<Long> READY = new CompletableFuture<>(), DONE = new CompletableFuture<>();

    /** It has setters because Blackbird compiles those, and not fields. */
    public static final class Event {
        String type, facility, interval, kind;
        double energyMwh, mw;
        int number;

        public void setType(String value) { type = value; }
        public void setFacility(String value) { facility = value; }
        public void setInterval(String value) { interval = value; }
        public void setKind(String value) { kind = value; }
        public void setEnergyMwh(double value) { energyMwh = value; }
        public void setMw(double value) { mw = value; }
    }

    public record Row(String interval, String facility, double dispatchable, double floorFactor, boolean eligible) {}

    /** A facility's state is the interval of its last run, then the first, last and MW of each forced outage. */
    private static final class Step extends ContextualProcessor<byte[], Event, byte[], Row> {
        private final long[] counts;
        private KeyValueStore<Bytes, byte[]> store;
        private long left;

        Step(long[] counts) {
            this.counts = counts;
        }

        @Override
        public void init(ProcessorContext<byte[], Row> context) {
            super.init(context);
            store = context.getStateStore("windows");
            left = counts[context.taskId().partition()];
        }

        @Override
        public void process(Record<byte[], Event> record) {
            // One thread may begin before all are running.
            if (!READY.isDone()) {
                READY.complete(System.nanoTime());
            }
            Event event = record.value();
            Bytes key = Bytes.wrap(record.key());
            byte[] stored = store.get(key);
            ByteBuffer before = ByteBuffer.wrap(stored == null ? new byte[4] : stored);
            ByteBuffer state = ByteBuffer.allocate(before.capacity() + RUN_BYTES).putInt(before.getInt());
            int interval = event.number;
            double forced = 0;
            while (before.hasRemaining()) {
                int first = before.getInt(), last = before.getInt();
                double mw = before.getDouble();
                if (last > interval - WINDOW) {
                    state.putInt(first).putInt(last).putDouble(mw);
                    forced += mw * Math.max(0, Math.min(last, interval) - Math.max(first, interval - WINDOW + 1) + 1);
                }
            }
            if (event.type.equals("outage") && event.kind.equals("forced")) {
                int run = state.position() - RUN_BYTES;
                if (run > 0 && state.getInt(run + 4) == interval - 1 && state.getDouble(run + 8) == event.mw) {
                    state.putInt(run + 4, interval);
                } else {
                    state.putInt(interval).putInt(interval).putDouble(event.mw);
                }
            } else if (event.type.equals("metering")) {
                if (event.energyMwh > 0) {
                    state.putInt(0, interval);
                }
                double dispatchable = 1 - forced / (WINDOW * CREDITS_MW);
                boolean eligible = interval - state.getInt(0) < 1440;
                Row row = new Row(event.interval, event.facility, dispatchable, 1 - 0.75 * dispatchable, eligible);
                context().forward(new Record<>(record.key(), row, context().currentSystemTimeMs()));
            }
            store.put(key, Arrays.copyOf(state.array(), state.position()));
            // So that it is not charged for waiting out the last commit interval.
            if (--left == 0) {
                context().commit();
            }
        }
    }

    /** Notes the moment at which the committed offsets come to cover every event. */
    private static final class TimedClients extends DefaultKafkaClientSupplier {
        private final Map<TopicPartition, Long> committed = new ConcurrentHashMap<>();
        private final AtomicLong left;

        TimedClients(long events) {
            left = new AtomicLong(events);
        }

        @Override
        public Producer<byte[], byte[]> getProducer(Map<String, Object> config) {
            return new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer()) {
                private Map<TopicPartition, OffsetAndMetadata> sent = Map.of();

                @Override
                public void sendOffsetsToTransaction(
                        Map<TopicPartition, OffsetAndMetadata> offsets, ConsumerGroupMetadata group) {
                    super.sendOffsetsToTransaction(offsets, group);
                    sent = offsets;
                }

                @Override
                public void commitTransaction() {
                    super.commitTransaction();
                    sent.forEach((place, next) -> {
                        Long before = committed.put(place, next.offset());
                        if (left.addAndGet((before == null ? 0 : before) - next.offset()) == 0) {
                            DONE.complete(System.nanoTime());
                        }
                    });
                }
            };
        }
    }

    private static Event read(String topic, byte[] bytes) {
        try {
            Event event = EVENTS.readValue(bytes);
            event.number = NUMBERS.computeIfAbsent(
                    event.interval, stamp -> (int) (OffsetDateTime.parse(stamp).toEpochSecond() / 1800));
            return event;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    private static byte[] write(String topic, Row row) {
        try {
            return ROWS.writeValueAsBytes(row);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    private static Topology topology(String prefix, String output, long[] counts) {
        // The two feeds are merged by event time, with an interval's outages before its readings.
        TimestampExtractor time = (record, partitionTime) -> {
            Event event = (Event) record.value();
            return event.number * 1_800_000L + (record.topic().endsWith("metering") ? 1 : 0);
        };
        var store = Stores.keyValueStoreBuilder(
                Stores.inMemoryKeyValueStore("windows"), Serdes.Bytes(), Serdes.ByteArray());
        String[] feeds = {prefix + ".metering", prefix + ".outages"};
        return new Topology()
                .addSource(AutoOffsetReset.earliest(), "feeds", time, new ByteArrayDeserializer(), Windows::read, feeds)
                .addProcessor("step", () -> new Step(counts), "feeds")
                .addStateStore(store.withCachingEnabled(), "step")
                .addSink("rows", output, new ByteArraySerializer(), Windows::write, "step");
    }

    public static void main(String[] arguments) throws Exception {
        long[] counts = Arrays.stream(arguments[5].split(",")).mapToLong(Long::parseLong).toArray();
        Properties settings = new Properties();
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("application.id", arguments[2]);
        settings.put("state.dir", arguments[3]);
        settings.put("num.stream.threads", arguments[4]);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", 1000);
        settings.put("statestore.cache.max.bytes", 64 << 20);
        settings.put("buffered.records.per.partition", 20_000);
        settings.put("metric.reporters", "");
        settings.put("enable.metrics.push", false);
        settings.put("retry.backoff.ms", 10);
        settings.put("consumer.heartbeat.interval.ms", 500);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("consumer.max.partition.fetch.bytes", 4 << 20);
        settings.put("consumer.fetch.max.wait.ms", 100);
        settings.put("consumer.receive.buffer.bytes", 1 << 20);
        settings.put("producer.compression.type", "lz4");
        settings.put("producer.linger.ms", 100);
        settings.put("producer.batch.size", 256 << 10);
        settings.put("producer.transaction.timeout.ms", 60_000);

        TimedClients clients = new TimedClients(Arrays.stream(counts).sum());
        try (KafkaStreams streams = new KafkaStreams(topology(arguments[1], arguments[2], counts), settings, clients)) {
            streams.setStateListener((now, before) -> {
                if (now == KafkaStreams.State.RUNNING) {
                    READY.complete(System.nanoTime());
                }
            });
            streams.setUncaughtExceptionHandler(error -> {
                DONE.completeExceptionally(error);
                return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
            });
            streams.start();
            System.out.println((DONE.get() - READY.get()) / 1e9);
        }
    }
}
