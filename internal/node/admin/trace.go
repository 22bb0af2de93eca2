package admin

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const pcapngType = "application/x-pcapng"

type traceInput struct {
	Subscriber
	Packets bool `query:"packets" doc:"Also its packets, which then take the slow path."`
	Seconds int  `query:"seconds" minimum:"1" maximum:"86400" default:"3600"`
}

// addTrace registers the one operation whose response is a stream.
func (s *Server) addTrace(op huma.Operation) {
	op.Responses = map[string]*huma.Response{"200": {
		Description: "A stream that ends after the seconds.",
		Content:     map[string]*huma.MediaType{pcapngType: {}},
	}}
	huma.Register(s.api, op, s.startTrace)
}

func (s *Server) startTrace(ctx context.Context, in *traceInput) (*huma.StreamResponse, error) {
	roles, err := s.activeRoles()
	if err != nil {
		return nil, err
	}
	capture, err := roles.Tracer.Start(mobile.IMSI(in.IMSI), in.Packets)
	if err != nil {
		return nil, huma.Error429TooManyRequests(err.Error())
	}
	s.logChange(ctx, "trace", slog.String("imsi", in.IMSI), slog.Bool("packets", in.Packets))

	return &huma.StreamResponse{Body: func(stream huma.Context) {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(in.Seconds)*time.Second)
		defer cancel()

		_, w := humago.Unwrap(stream)
		streamCapture(ctx, roles, capture, w)
	}}, nil
}

// streamCapture teaches a capture the subscriber's present sessions, streams it until the context ends, and stops it.
func streamCapture(ctx context.Context, roles *Roles, capture *trace.Capture, w http.ResponseWriter) {
	if roles.Gateway != nil {
		roles.Gateway.UpdateCaptures(capture.IMSI)
		defer roles.Gateway.UpdateCaptures(capture.IMSI) // after Stop, so that the packets leave the slow path
	}
	defer roles.Tracer.Stop(capture)

	for _, sessionIDs := range roles.SessionIDs {
		capture.Learn(sessionIDs(string(capture.IMSI))...)
	}

	w.Header().Set("Content-Type", pcapngType)
	_ = capture.Stream(ctx, StreamWriter(w), http.NewResponseController(w).Flush) // fails if the reader has gone
}
