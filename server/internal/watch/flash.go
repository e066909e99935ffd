package watch

import (
	"fmt"

	"github.com/slablab/slablab/server/internal/event"
)

// WatchesFlashWrites implements cache.FlashLog.
func (l *Logger) WatchesFlashWrites() bool { return l.wants(Evictions) }

// WatchesSystem implements cache.FlashLog.
func (l *Logger) WatchesSystem() bool { return l.wants(SysEvents) }

// FlashWrite implements cache.FlashLog.
func (l *Logger) FlashWrite(e *event.Event, bucket int) {
	l.submit(l.begin(&l.sources[e.Source], "extwrite").victim(e).number(" bucket=", int64(bucket)), Evictions)
}

// System implements cache.FlashLog.
func (l *Logger) System(source int, format string, args ...any) {
	if l.WatchesSystem() {
		l.submit(l.begin(&l.sources[source], fmt.Sprintf(format, args...)), SysEvents)
	}
}
