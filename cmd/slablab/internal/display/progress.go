package display

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	progressSteps = 1000
	redrawEvery   = 100 * time.Millisecond
)

// Progress is a bar that shows only on a terminal. It is safe for concurrent use.
type Progress struct {
	w        io.Writer
	terminal bool

	mu    sync.Mutex
	stage string
	bar   *progressbar.ProgressBar
}

// NewProgress returns a bar that draws on w once it is Set.
func NewProgress(w io.Writer) *Progress {
	file, ok := w.(*os.File)
	return &Progress{w: w, terminal: ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"}
}

// Set shows how far a stage has come, from 0 to 1.
func (p *Progress) Set(stage string, done float64) {
	if !p.terminal {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar == nil || stage != p.stage {
		p.clear()
		p.stage, p.bar = stage, progressbar.NewOptions(progressSteps,
			progressbar.OptionSetWriter(p.w), progressbar.OptionSetDescription(stage),
			progressbar.OptionSetWidth(30), progressbar.OptionThrottle(redrawEvery))
	}
	// One step short of the end, which would finish the bar and end its line.
	_ = p.bar.Set(min(int(done*progressSteps), progressSteps-1)) // a terminal that has gone needs no bar
}

// Say prints a line above the bar.
func (p *Progress) Say(message string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
	fmt.Fprintln(p.w, message)
}

// Clear takes the bar off the screen.
func (p *Progress) Clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
}

func (p *Progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear() // as above
		p.bar = nil
	}
}

// CheckedWriter remembers the first failure, so that a table cut short by a full
// disk does not end in success.
type CheckedWriter struct {
	Writer io.Writer
	Err    error
}

func (c *CheckedWriter) Write(p []byte) (n int, err error) {
	if c.Err == nil {
		n, c.Err = c.Writer.Write(p)
	}
	return n, c.Err
}
