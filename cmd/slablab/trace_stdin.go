package main

import (
	"context"
	"io"
	"sync"

	"github.com/spf13/cobra"
)

// interruptibleStdin returns standard input as a reader that Ctrl-C releases,
// even while the other end of a pipe is silent.
func interruptibleStdin(cmd *cobra.Command) io.Reader {
	return lazyReader(sync.OnceValue(func() io.Reader {
		reader, writer := io.Pipe()
		if ctx := cmd.Context(); ctx != nil {
			context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
		}
		go func() {
			// The wrapper hides WriteTo, which would copy in smaller pieces.
			_, err := io.CopyBuffer(writer, struct{ io.Reader }{cmd.InOrStdin()}, make([]byte, 256<<10))
			writer.CloseWithError(err)
		}()
		return reader
	}))
}

// lazyReader leaves standard input alone unless it is read.
type lazyReader func() io.Reader

func (l lazyReader) Read(p []byte) (int, error) { return l().Read(p) }
