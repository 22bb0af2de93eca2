package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
)

func traceCommand() *cobra.Command {
	command := &cobra.Command{Use: "trace IMSI", Short: "Capture a subscriber's GTP-C and Diameter, live, for Wireshark", Args: cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions}
	l, f := locate(command), command.Flags()
	name := f.StringP("write", "w", "", "the pcapng `file`, or - for standard output")
	packets := f.Bool("packets", false, "also its packets, which take the slow path meanwhile")
	duration := f.Duration("duration", time.Hour, "how long, unless it is interrupted")
	_ = command.MarkFlagRequired("write") // fails only for a flag that does not exist
	command.RunE = func(command *cobra.Command, args []string) error {
		path, err := subscriberPath(args[0], "trace")
		client, unknown := l.client()
		if err = cmp.Or(err, unknown); err != nil {
			return err
		}
		query := url.Values{"packets": {strconv.FormatBool(*packets)}, "seconds": {fmt.Sprintf("%.0f", math.Ceil(duration.Seconds()))}}
		stream, err := client.Open(command.Context(), http.MethodPost, path, query, nil)
		if err != nil {
			return err
		}
		defer stream.Close()
		return save(command.Context(), *name, stream)
	}
	return command
}

func save(ctx context.Context, name string, stream io.Reader) (err error) {
	file := os.Stdout
	if name != "-" {
		if file, err = os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return err
		}
	}
	fmt.Fprintln(os.Stderr, "Tracing; Ctrl-C ends it.")
	frames, lost, err := trace.Copy(file, stream)
	fmt.Fprintf(os.Stderr, "%d frames written, %d lost.\n", frames, lost)
	if errors.Is(err, io.EOF) || ctx.Err() != nil {
		err = nil
	}
	return errors.Join(err, file.Close())
}
