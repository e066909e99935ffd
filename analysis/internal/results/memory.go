package results

import (
	"github.com/slablab/slablab/server"
)

// MemoryParts splits a server's memory by what it holds.
func MemoryParts(stats *server.Stats) Memory {
	m := Memory{
		PoolBytes:        int64(stats.PoolPages) * MiB,
		UnallocatedBytes: max(stats.LimitBytes-int64(stats.Pages)*MiB, 0),
	}
	for i := range stats.Classes {
		use := stats.Classes[i].Memory
		m.ValueBytes += use.ValueBytes
		m.KeyBytes += use.KeyBytes
		m.HeaderBytes += use.HeaderBytes
		m.SlackBytes += use.SlackBytes
		m.PageTailBytes += use.PageTailBytes
		m.FreeChunkBytes += use.FreeChunkBytes
	}
	return m
}
