package arrowstream

import (
	"time"

	flatbuffers "github.com/google/flatbuffers/go"
)

// DurationUnits returns the unit of each field that is a length of time, given a schema's message with its prefix.
func DurationUnits(schemaMessage []byte) (units map[string]time.Duration) {
	const prefixBytes, typeDuration, maxFields, milliseconds = 8, 18, 1 << 12, 1
	defer func() {
		if recover() != nil { // a damaged schema says nothing
			units = nil
		}
	}()
	units = map[string]time.Duration{}
	schema := table{flatbuffers.Table{Bytes: schemaMessage[prefixBytes:]}}.at(0).child(2)
	for i := range min(schema.length(1), maxFields) {
		if field := schema.element(1, i); field.GetByteSlot(slot(2), 0) == typeDuration {
			duration := field.child(3)
			unit := duration.GetInt16Slot(slot(0), milliseconds)
			units[field.text(0)] = []time.Duration{time.Second, time.Millisecond, time.Microsecond, time.Nanosecond}[unit]
		}
	}
	return units
}
