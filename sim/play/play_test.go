package play

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slablab/slablab/traces"
)

// wire returns what a client sends for rows, on any connection.
func wire(rows ...traces.Request) string {
	script := NewScript(Options{Connections: 4})
	var sent []byte
	for _, row := range rows {
		var c Command
		if script.Plan(&row, &c); c.Continues {
			sent = c.ExtendLine(sent)
		} else {
			sent = c.AppendLine(sent, 1_000_000_000)
		}
		if c.Op.IsStore() {
			sent = append(c.AppendValue(sent, 0, int(c.ValueBytes)), "\r\n"...)
		}
	}
	return strings.ReplaceAll(string(sent), "\r\n", "|")
}

func TestRowsBecomeCommands(t *testing.T) {
	k := []byte("k")
	for want, row := range map[string]traces.Request{
		"get k|":                 {Op: traces.Get, Key: k, TTLSeconds: 9},
		"gets k|":                {Op: traces.Gets, Key: k},
		"gat 9 k|":               {Op: traces.Gat, Key: k, TTLSeconds: 9},
		"touch k 9|":             {Op: traces.Touch, Key: k, TTLSeconds: 9},
		"delete k|":              {Op: traces.Delete, Key: k},
		"decr k 1|":              {Op: traces.Decr, Key: k, ValueBytes: 3},
		"flush_all 0|":           {Op: traces.Flush},
		"set k 7 9 3|100|":       {Op: traces.Set, Key: k, Flags: 7, TTLSeconds: 9, ValueBytes: 3},
		"add k 0 2592000 0||":    {Op: traces.Add, Key: k, TTLSeconds: 2592000},
		"add k 0 1002592001 0||": {Op: traces.Add, Key: k, TTLSeconds: 2592001},
		"add k 0 2147483647 0||": {Op: traces.Add, Key: k, TTLSeconds: 1<<32 - 1},
		"replace k 0 0 1|1|":     {Op: traces.Cas, Key: k, ValueBytes: 1},

		"cas k 0 0 1 18446744073709551615|1|":                  {Op: traces.Cas, Key: k, ValueBytes: 1, Outcome: traces.Miss},
		"append k 0 0 9000|" + strings.Repeat("x", 9000) + "|": {Op: traces.Append, Key: k, ValueBytes: 9000},
	} {
		if got := wire(row); got != want {
			t.Errorf("got %.60q, want %.60q", got, want)
		}
	}
}

func TestOnlyLikeReadsShareALine(t *testing.T) {
	k := []byte("k")
	got := wire(
		traces.Request{Key: k, Continues: true},
		traces.Request{Key: k, Continues: true},
		traces.Request{Key: k, Continues: true, Client: 1},
		traces.Request{Key: k, Continues: true, Client: 1, Op: traces.Gat},
		traces.Request{Key: k, Continues: true, Client: 1, Op: traces.Gat},
		traces.Request{Key: k, Continues: true, Client: 1, Op: traces.Gat, TTLSeconds: 5},
	)
	if want := "get k k|get k|gat 0 k k|gat 5 k|"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTTLMemoryKeepsKeysAsItGrows(t *testing.T) {
	var m ttlMemory
	hash := func(i uint32) uint64 { return HashKey(fmt.Append(nil, i)) }
	const keys, fallback = 50_000, 7
	for i := range uint32(keys) {
		m.remember(hash(i), 99, fallback)
		m.remember(hash(i), i, fallback)
	}
	for i := range uint32(keys) {
		if got := m.recall(hash(i), fallback); got != i {
			t.Fatalf("key %d has TTL %d", i, got)
		}
	}
	if got := m.recall(hash(keys), fallback); got != fallback || m.forgotten != 0 {
		t.Errorf("an unknown key has TTL %d, and %d are forgotten", got, m.forgotten)
	}
}

func TestFullTTLMemoryForgetsTheKeyUsedLongestAgo(t *testing.T) {
	m := ttlMemory{pages: []*ttlPage{new(ttlPage)}, bits: maxBucketBits}
	inOneBucket := func(i uint64) uint64 { return i << (ttlBits + 1) }
	for i := range uint64(bucketEntries) {
		m.remember(inOneBucket(i), 60, 0)
	}
	m.recall(inOneBucket(0), 0)
	m.remember(inOneBucket(bucketEntries), 60, 0)
	if m.recall(inOneBucket(0), 0) != 60 || m.recall(inOneBucket(1), 0) != 0 || m.forgotten != 1 || m.bits != maxBucketBits {
		t.Errorf("bucket %x, %d forgotten, %d bits", m.bucket(0), m.forgotten, m.bits)
	}
}
