function positions = c2nlos_receive(stream)
%C2NLOS_RECEIVE Wait for the next revolution on a stream from C2NLOS_SUBSCRIBE.
%   POSITIONS has the protocol's keys as fields, among them frame, time_s and tracks. TRACKS is a
%   struct array, empty when nothing is seen, with id, position_m, velocity_m_s, covariance_m2,
%   extent_m, photons and posture, which is empty for anything but a person.
%   On a stream of events, the fields are time_s, kind, name and track_id.
%
%   Messages come in order, so a slow loop falls behind before it misses any.

frames = {};
has_more = true;
while has_more
    header = double(read_bytes(stream, 2));
    count = header(2);
    if bitand(header(1), 2)  % A long frame has eight bytes of length.
        count = polyval([count, double(read_bytes(stream, 7))], 256);
    end
    body = read_bytes(stream, count);
    if ~bitand(header(1), 4)
        frames{end + 1} = body; %#ok<AGROW>
        has_more = bitand(header(1), 1);
    elseif strncmp(char(body(2:end)), 'PING', 4)
        write(stream, uint8([4, 5, 4, double('PONG')]));
    end
end
positions = unpack(frames{2}, 1);
if ~isfield(positions, 'tracks')
    return
elseif isempty(positions.tracks)
    positions.tracks = struct('id', {}, 'position_m', {}, 'velocity_m_s', {}, ...
        'covariance_m2', {}, 'extent_m', {}, 'photons', {}, 'posture', {});
else
    for k = 1:numel(positions.tracks)  % Structs can be joined only if their fields are the same.
        if ~isfield(positions.tracks{k}, 'posture')
            positions.tracks{k}.posture = '';
        end
    end
    positions.tracks = [positions.tracks{:}];
end
end
